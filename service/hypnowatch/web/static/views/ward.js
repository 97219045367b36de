// Every bed as a tile, the worst first.

import { get } from "../api.js";
import { drawSmallHypnogram } from "../charts/hypnogram.js";
import { address, el, show } from "../dom.js";
import { renderAlarms } from "../parts/alarms.js";
import { bigStage, isFault, leadState, stageNow, tags, tagsOf, trusted } from "../parts/status.js";
import { isRinging } from "../ward.js";

const HYPNOGRAMS_EVERY_MS = 5000;
const byName = new Intl.Collator([], { numeric: true }).compare;

export class WardView {
  #context;
  #tiles = new Map();
  #runs = {};
  #runsAt = 0;
  #summary = el("p", { class: "faint" });
  #grid = el("div", { class: "tiles" });
  node = el("div", { class: "page" }, el("header", {}, el("h1", {}, "Beds"), this.#summary), this.#grid);

  constructor(context) {
    this.#context = context;
  }

  update() {
    const { ward } = this.#context;
    const beds = [...ward.beds.values()].map((bed) => trusted(bed, ward.online));
    beds.sort((a, b) => need(b) - need(a) || byName(a.name, b.name));
    this.#tiles = new Map(beds.map(({ name }) => [name, this.#tiles.get(name) ?? new Tile(name)]));
    this.#arrange([...this.#tiles.values()].map((tile) => tile.node));
    for (const bed of beds) this.#tiles.get(bed.name).update(bed, this.#runs[bed.name], ward.operator);
    const live = beds.filter(({ state }) => state === "live").length;
    this.#summary.textContent = beds.length ? `${live} of ${beds.length} live` : "There is no bed yet.";
    if (ward.online && Math.abs(Date.now() - this.#runsAt) > HYPNOGRAMS_EVERY_MS) this.#fetchRuns();
  }

  #arrange(nodes) {
    if (nodes.length === this.#grid.children.length && nodes.every((node, n) => node === this.#grid.children[n])) return;
    const focused = document.activeElement;
    this.#grid.replaceChildren(...nodes);
    if (this.#grid.contains(focused)) focused.focus({ preventScroll: true });
  }

  async #fetchRuns() {
    this.#runsAt = Date.now();
    this.#runs = await get("hypnograms").catch(() => this.#runs);
    this.#context.redraw();
  }
}

/** How badly a bed needs someone. */
function need({ alarms, state }) {
  if (alarms.some(isRinging)) return 5;
  if (state === "lost" || alarms.some(({ priority }) => priority === "high")) return 4;
  return alarms.length ? 3 : state === "live" ? 2 : 1;
}

class Tile {
  #stage = el("div");
  #facts = el("div", { class: "row" });
  #alarms = el("ul", { class: "stack" });
  #hypnogram = el("canvas", { role: "img", "aria-label": "Hypnogram" });
  #leads = el("div", { class: "row" });

  constructor(bed) {
    const header = el("header", {}, el("h2", {}, el("a", { href: address({ bed }) }, bed)), this.#stage);
    this.node = el("article", {}, header, this.#facts, this.#alarms, this.#hypnogram, this.#leads);
  }

  update(bed, runs, operator) {
    const [stage, detail] = stageNow(bed);
    this.node.className = `card tile ${need(bed) >= 4 ? "needs-staff" : need(bed) === 3 ? "needs-a-look" : ""}`;
    show(this.#stage, stage, bigStage);
    const said = bed.state === "live" ? detail : bed.message;
    show(this.#facts, [tagsOf(bed), said], ([pairs]) => [tags(pairs), said && el("p", { class: "faint" }, said)]);
    renderAlarms(this.#alarms, bed.alarms, { operator });
    drawSmallHypnogram(this.#hypnogram, Array.isArray(runs) ? runs : []);
    show(this.#leads, bed.channels, (leads) => {
      const count = (state) => leads.filter((lead) => lead.state === state).length;
      return [
        leads.filter(({ state }) => isFault(state)).map(({ label, state }) => el("strong", { class: state }, `${label} ${leadState(state)}`)),
        ["ok", "unused"].filter(count).map((state) => el("span", { class: state }, `${leadState(state)}: ${count(state)} of ${leads.length} leads`)),
      ];
    });
  }
}
