// The stored nights, the newest first.

import { explain, get } from "../api.js";
import { address, el, table } from "../dom.js";
import { dated, duration } from "../format.js";

export class NightsView {
  #list = el("div", { class: "card" }, "Loading.");
  node = el("div", { class: "page narrow" }, el("header", {}, el("h1", {}, "Nights")), this.#list);

  constructor() {
    this.#load();
  }

  async #load() {
    try {
      const nights = await get("nights");
      this.#list.replaceChildren(nights.length ? nightsTable(nights) : "No night has been recorded yet.");
    } catch (error) {
      this.#list.replaceChildren(explain(error));
    }
  }
}

function nightsTable(nights) {
  const startMs = (night) => Date.parse(night.started) || 0;
  nights.sort((one, other) => startMs(other) - startMs(one));
  const rows = nights.map((night) => [
    night.started ? el("a", { href: address({ night: night.id }) }, dated(night.started)) : night.id,
    night.bed,
    night.sleeper,
    duration(night.duration_s / 60),
    stateOf(night),
  ]);
  return table(["Began", "Bed", "Sleeper", "Length", "State"], rows);
}

function stateOf({ damage, ended }) {
  if (damage) return damage;
  return ended ? "Ended" : "Not ended";
}
