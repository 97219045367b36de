// Shows the bed that the address names, and keeps it up to date.

import { BedView } from "./bed-view.js";
import { el, show } from "./dom.js";
import { Ward } from "./ward.js";

const ward = new Ward();
const [nav, offline, main] = ["beds", "offline", "view"].map((id) => document.getElementById(id));
let view = null;
let due = false;

function render() {
  due = false;
  offline.hidden = ward.online !== false;
  offline.textContent = "Not live: the service does not answer. Trying again.";
  const names = [...ward.beds.keys()];
  show(nav, names, () => (names.length > 1 ? names : []).map((bed) => el("a", { href: `#${new URLSearchParams({ bed })}` }, bed)));
  const asked = new URLSearchParams(location.hash.slice(1)).get("bed");
  const name = ward.beds.has(asked) ? asked : names[0];
  if (name === undefined) return;
  if (view?.name !== name) {
    view?.close();
    view = new BedView(name);
    main.replaceChildren(view.node);
  }
  view.update(ward.beds.get(name), ward.online);
}

function renderSoon() {
  if (!due) requestAnimationFrame(render);
  due = true;
}

ward.addEventListener("change", renderSoon);
addEventListener("hashchange", renderSoon);
addEventListener("resize", renderSoon);
ward.follow();
