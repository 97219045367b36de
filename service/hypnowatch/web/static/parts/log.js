// A night's alarms and remarks, the newest first.

import { el, show } from "../dom.js";
import { clock, shortDuration } from "../format.js";
import { isUrgent } from "../ward.js";

const MOST_ROWS = 200;

export class Log {
  node = el("div", { class: "scroll", tabindex: 0, role: "region", "aria-label": "Log entries" });

  update(night) {
    show(this.node, [night.id, night.revision], () => {
      const entries = night.log.slice(-MOST_ROWS).reverse();
      const rows = entries.map((entry) => this.#row(entry, night));
      return el("table", { class: "log" }, el("tbody", {}, rows));
    });
  }

  #row(entry, night) {
    const time = clock(night.started, entry.t, { seconds: true });
    const details = entry.alarm && el("span", { class: "faint" }, outcome(entry));
    return el("tr", {}, el("td", {}, time), el("td", {}, entry.text, " ", details));
  }
}

function outcome({ alarm, answer }) {
  const priority = isUrgent(alarm) ? "urgent" : "low priority";
  const end = alarm.state === "cleared" ? `lasted ${shortDuration(alarm.until - alarm.since)}` : "still open";
  return `(${[priority, answer, end].filter(Boolean).join(", ")})`;
}
