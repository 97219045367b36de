// Every bed as a tile, the worst first.

import { get } from "../api.js";
import { drawSmallHypnogram } from "../charts/hypnogram.js";
import { address, el, show } from "../dom.js";
import { isFault } from "../night.js";
import { renderAlarms } from "../parts/alarms.js";
import { bigStage, leadState, stageNow, tag, tagsOf, trusted } from "../parts/status.js";
import { isRinging, isUrgent } from "../ward.js";

const HYPNOGRAMS_EVERY_MS = 5000;
/** How badly a bed needs someone, the worst first. */
const NEEDS = ["ringing", "urgent", "low", "live", "waiting", "standby"];
const compareNames = new Intl.Collator([], { numeric: true }).compare;

export class WardView {
  #context;
  #tiles = new Map();
  #hypnograms = new Map();
  #hypnogramsAskedAt = 0;
  #summary = el("p", { class: "faint" });
  #grid = el("div", { class: "tiles" });
  node = el("div", { class: "page" }, el("header", {}, el("h1", {}, "Beds"), this.#summary), this.#grid);

  constructor(context) {
    this.#context = context;
  }

  update() {
    const { ward } = this.#context;
    const beds = [...ward.beds.values()].map((bed) => trusted(bed, ward.online));
    const rank = (bed) => NEEDS.indexOf(needOf(bed));
    beds.sort((one, other) => rank(one) - rank(other) || compareNames(one.name, other.name));
    this.#tiles = new Map(beds.map(({ name }) => [name, this.#tiles.get(name) ?? new Tile(name)]));
    this.#arrange(beds);
    for (const bed of beds) this.#tiles.get(bed.name).update(bed, ward.operator);
    this.#summary.textContent = summary(beds);
    // Drawing asks for a canvas's size. Between changes to the tiles, that would lay out the page anew for each.
    for (const [name, tile] of this.#tiles) tile.draw(this.#hypnograms.get(name) ?? []);
    const hypnogramsAreOld = Math.abs(Date.now() - this.#hypnogramsAskedAt) > HYPNOGRAMS_EVERY_MS;
    if (ward.online && hypnogramsAreOld) this.#fetchHypnograms();
  }

  /** Moves only the tiles whose need has changed, since each that is moved has to be laid out again. */
  #arrange(beds) {
    const needs = new Map(beds.map((bed) => [this.#tiles.get(bed.name).node, needOf(bed)]));
    const focused = document.activeElement;
    for (const node of [...this.#grid.children]) {
      if (node.dataset.need !== needs.get(node)) node.remove();
    }
    let next = this.#grid.firstElementChild;
    for (const node of needs.keys()) {
      if (node === next) next = next.nextElementSibling;
      else this.#grid.insertBefore(node, next);
    }
    if (this.#grid.contains(focused)) focused.focus({ preventScroll: true });
  }

  async #fetchHypnograms() {
    this.#hypnogramsAskedAt = Date.now();
    try {
      this.#hypnograms = new Map(Object.entries(await get("hypnograms")));
      this.#context.redraw();
    } catch {
      // The banner tells of a service that does not answer.
    }
  }
}

function summary(beds) {
  if (!beds.length) return "There is no bed yet.";
  const live = beds.filter((bed) => bed.state === "live").length;
  const inStandby = beds.filter((bed) => bed.standby).length;
  const text = `${live} of ${beds.length} live`;
  return inStandby ? `${text}, ${inStandby} in standby` : text;
}

function needOf({ alarms, state, standby }) {
  if (alarms.some(isRinging)) return "ringing";
  if (alarms.some(isUrgent)) return "urgent";
  if (state === "lost" && !standby) return "urgent";
  if (alarms.length) return "low";
  return standby ? "standby" : state;
}

class Tile {
  #stage = el("div");
  #facts = el("div", { class: "row" });
  #alarms = el("ul", { class: "stack" });
  #hypnogram = el("canvas", { role: "img", "aria-label": "Hypnogram" });
  #leads = el("div", { class: "row" });

  constructor(bed) {
    const header = el("header", {}, el("h2", {}, el("a", { href: address({ bed }) }, bed)), this.#stage);
    this.node = el("article", { class: "card tile" }, header, this.#facts, this.#alarms, this.#hypnogram, this.#leads);
  }

  update(bed, operator) {
    const stage = stageNow(bed);
    const tags = tagsOf(bed);
    const remark = bed.state === "live" ? stage.detail : bed.message;
    this.node.dataset.need = needOf(bed);
    show(this.#stage, stage.name, bigStage);
    show(this.#facts, [tags, remark], () => [tags.map(tag), remark && el("p", { class: "faint" }, remark)]);
    renderAlarms(this.#alarms, bed.alarms, { withButtons: operator });
    const leads = bed.channels.map(({ label, state }) => ({ label, state }));
    show(this.#leads, leads, leadSummary);
  }

  draw(runs) {
    drawSmallHypnogram(this.#hypnogram, runs);
  }
}

/** Each bad lead by name, and a count of the others. */
function leadSummary(leads) {
  const named = ({ label, state }) => el("strong", { class: state }, `${label} ${leadState(state)}`);
  const counted = (state) => {
    const count = leads.filter((lead) => lead.state === state).length;
    return count > 0 && el("span", { class: state }, `${leadState(state)}: ${count} of ${leads.length} leads`);
  };
  return [leads.filter(({ state }) => isFault(state)).map(named), counted("poor"), counted("ok"), counted("unused")];
}
