// Shows the view that the address names, and keeps it and the alarms up to date.

import { keepAwake } from "./awake.js";
import { addressParameters } from "./dom.js";
import { renderBanners } from "./parts/banners.js";
import { renderMenu } from "./parts/menu.js";
import { Siren } from "./siren.js";
import { BedView } from "./views/bed.js";
import { HookupView } from "./views/hookup.js";
import { NightsView } from "./views/nights.js";
import { ReviewView } from "./views/review.js";
import { SetupView } from "./views/setup.js";
import { WardView } from "./views/ward.js";
import { Ward, isRinging } from "./ward.js";

const ward = new Ward();
const siren = new Siren(redraw);
const main = document.getElementById("view");
let view = null;
let viewKey = null;
let redrawIsPlanned = false;

/** The section of the menu, the view's class, and the bed or night that it shows. */
function route() {
  const asked = addressParameters();
  const bed = asked.get("bed");
  if (asked.has("night")) return { section: "nights", View: ReviewView, night: asked.get("night") };
  if (asked.has("nights")) return { section: "nights", View: NightsView };
  if (ward.beds.has(asked.get("hookup"))) return { section: "beds", View: HookupView, bed: asked.get("hookup") };
  if (ward.canSetUp && ward.beds.has(asked.get("setup"))) {
    return { section: "beds", View: SetupView, bed: asked.get("setup") };
  }
  if (ward.canSetUp && (asked.has("setup") || !ward.beds.size)) return { section: "setup", View: SetupView };
  if (ward.beds.has(bed)) return { section: "beds", View: BedView, bed };
  if (ward.beds.size === 1) return { section: "beds", View: BedView, bed: ward.beds.keys().next().value };
  return { section: "beds", View: WardView };
}

function render() {
  redrawIsPlanned = false;
  const { section, View, bed, night } = route();
  renderMenu({ ward, siren, redraw }, section);
  renderBanners({ ward, siren, redraw }, bed);
  if (!ward.known) return;
  const key = JSON.stringify([View.name, bed, night]);
  if (key !== viewKey) {
    const isFirstView = view === null;
    view?.close?.();
    view = new View({ ward, redraw }, bed ?? night);
    viewKey = key;
    main.replaceChildren(view.node);
    if (!isFirstView) main.focus({ preventScroll: true });
  }
  view.update?.();
}

function redraw() {
  if (!redrawIsPlanned) requestAnimationFrame(render);
  redrawIsPlanned = true;
}

function tabTitle() {
  if (!ward.online) return "NOT LIVE: hypnowatch";
  const ringing = ward.alarms.filter(isRinging).length;
  return ringing ? `(${ringing} urgent) hypnowatch` : "hypnowatch";
}

// A hidden tab draws nothing, so the siren and the title are kept outside the drawing.
ward.addEventListener("change", () => {
  siren.update(ward);
  document.title = tabTitle();
  redraw();
});
ward.addEventListener("stagealert", () => siren.chime());
ward.addEventListener("reconnect", () => view?.reconnect?.());
for (const change of ["hashchange", "resize", "visibilitychange"]) addEventListener(change, redraw);
const ticker = new Worker(new URL("ticker.js", import.meta.url));
ticker.onmessage = () => ward.refresh();
keepAwake();
ward.refresh();
