// Shows the view that the address names, and keeps it and the alarms up to date.

import { renderBanners, renderTop } from "./parts/frame.js";
import { Siren } from "./siren.js";
import { BedView } from "./views/bed.js";
import { NightsView } from "./views/nights.js";
import { ReviewView } from "./views/review.js";
import { SetupView } from "./views/setup.js";
import { WardView } from "./views/ward.js";
import { Ward, isRinging } from "./ward.js";

const ward = new Ward();
const siren = new Siren(renderSoon);
const main = document.getElementById("view");
let shown = { key: null, view: null };
let due = false;

/** The section of the menu, the view's class, and what it is about. */
function route() {
  const asked = new URLSearchParams(location.hash.slice(1));
  if (asked.has("night")) return ["nights", ReviewView, asked.get("night")];
  if (asked.has("nights")) return ["nights", NightsView];
  if (ward.service.can_add_beds && ward.operator && (asked.has("setup") || !ward.beds.size)) return ["setup", SetupView];
  if (ward.beds.has(asked.get("bed"))) return ["beds", BedView, asked.get("bed")];
  return ward.beds.size === 1 ? ["beds", BedView, [...ward.beds.keys()][0]] : ["beds", WardView];
}

function render() {
  due = false;
  const [section, View, subject] = route();
  renderTop(ward, siren, section, renderSoon);
  renderBanners(ward, siren, View === WardView ? [...ward.beds.keys()] : View === BedView ? [subject] : [], renderSoon);
  if (!ward.known) return;
  const key = JSON.stringify([View.name, subject]);
  if (key !== shown.key) {
    const first = shown.key === null;
    shown.view?.close?.();
    shown = { key, view: new View({ ward, redraw: renderSoon }, subject) };
    main.replaceChildren(shown.view.node);
    if (!first) main.focus({ preventScroll: true });
  }
  shown.view.update?.();
}

function renderSoon() {
  if (!due) requestAnimationFrame(render);
  due = true;
}

// A hidden tab draws nothing, so what must never wait is done outside the drawing.
ward.addEventListener("change", () => {
  siren.update(ward);
  const ringing = ward.alarms.filter(isRinging).length;
  document.title = `${ward.online ? (ringing ? `(${ringing} urgent) ` : "") : "NOT LIVE: "}hypnowatch`;
  renderSoon();
});
ward.addEventListener("back", () => shown.view?.reconnect?.());
for (const change of ["hashchange", "resize", "visibilitychange"]) addEventListener(change, renderSoon);
new Worker(new URL("ticker.js", import.meta.url)).onmessage = () => ward.refresh();
ward.refresh();
