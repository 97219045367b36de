// The stored nights, the newest first.

import { get } from "../api.js";
import { address, el, table } from "../dom.js";
import { dated, duration } from "../format.js";

export class NightsView {
  #list = el("div", { class: "card" }, "Looking.");
  node = el("div", { class: "page narrow" }, el("header", {}, el("h1", {}, "Nights")), this.#list);

  constructor() {
    get("nights").then(
      (nights) => this.#list.replaceChildren(nights.length ? nightsTable(nights) : "No night has been recorded yet."),
      (error) => this.#list.replaceChildren(error.message),
    );
  }
}

function nightsTable(nights) {
  nights.sort((a, b) => (Date.parse(b.started) || 0) - (Date.parse(a.started) || 0));
  const rows = nights.map(({ id, bed, started, sleeper, duration_s, ended, damage }) => [
    started ? el("a", { href: address({ night: id }) }, dated(started)) : id,
    bed,
    sleeper,
    duration(duration_s / 60),
    damage ?? (ended ? "Ended" : "Not ended"),
  ]);
  return table(["Began", "Bed", "Sleeper", "Length", "State"], rows);
}
