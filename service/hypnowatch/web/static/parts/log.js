// A night's alarms and remarks, the latest first. Each row leads to its place in the traces.

import { button, el, quietButton, show } from "../dom.js";
import { clock, shortDuration } from "../format.js";
import { isUrgent } from "../ward.js";
import { byCause, describeCause } from "./alarms.js";

const MOST_ROWS = 300;
const CAN_BE_UNDONE = ["note", "mark", "sleeper"];

export class Log {
  node = el("div", { class: "scroll", tabindex: 0, role: "region", "aria-label": "Log entries" });
  #onPick;

  /** `onPick` gets the time of the row that was clicked. */
  constructor(onPick) {
    this.#onPick = onPick;
  }

  /** With `onUndo`, what staff added has a button that calls it with the event. */
  update(night, onUndo = null) {
    show(this.node, [night.id, night.revision, Boolean(onUndo)], () => {
      const entries = [...night.remarks.map(remarkEntry), ...alarmEntries(night.alarms)];
      entries.sort((one, other) => other.t - one.t || other.event.seq - one.event.seq);
      const rows = entries.slice(0, MOST_ROWS).map((entry) => this.#row(entry, night, onUndo));
      const older = entries.length - rows.length;
      return [
        el("table", { class: "log" }, el("tbody", {}, rows)),
        older > 0 && el("p", { class: "faint" }, `The report also has the ${older} earlier entries.`),
      ];
    });
  }

  #row({ t, text, details, event }, night, onUndo) {
    const time = clock(night.started, t, { seconds: true });
    const goThere = button(time, () => this.#onPick(t), { class: "link", "aria-label": `Go to ${time}` });
    const canUndo = onUndo && CAN_BE_UNDONE.includes(event.type);
    const undo = canUndo && quietButton("Undo", () => onUndo(event), { "aria-label": `Undo: ${text}` });
    const faint = details && el("span", { class: "faint" }, `(${details})`);
    return el("tr", {}, el("td", {}, goThere), el("td", {}, text, " ", faint, " ", undo));
  }
}

function remarkEntry({ t, text, event }) {
  const length = event.type === "mark" && event.duration_s > 0 && shortDuration(event.duration_s);
  return { t, text, event, details: [length, event.by].filter(Boolean).join(", ") };
}

/** The alarms of one cause are one entry. */
function alarmEntries(alarms) {
  return byCause(alarms, (alarm) => alarm.latest).map((members) => {
    const events = members.map(({ first, latest }) => ({
      ...latest,
      message: first.message,
      hint: latest.hint ?? first.hint,
    }));
    const sinceS = Math.min(...events.map(({ since }) => since));
    const untilS = Math.max(...events.map(({ until }) => until ?? Infinity));
    const sentTo = new Set(members.flatMap((alarm) => [...alarm.sentTo]));
    const details = [
      events.some(isUrgent) ? "urgent" : "low priority",
      sentTo.size && `sent to ${[...sentTo].join(" and ")}`,
      members.find((alarm) => alarm.answer)?.answer,
      ending(events, untilS - sinceS),
    ];
    return {
      t: sinceS,
      text: describeCause(events),
      event: members[0].first,
      details: details.filter(Boolean).join(", "),
    };
  });
}

function ending(events, lengthS) {
  if (lengthS === Infinity) return "still open";
  const wasSeenToEnd = !events.some((event) => event.withdrawn);
  return wasSeenToEnd ? `lasted ${shortDuration(lengthS)}` : `no longer watched after ${shortDuration(lengthS)}`;
}
