// Open alarms, with the button that acknowledges them.

import { post } from "../api.js";
import { button, el, show } from "../dom.js";
import { isRinging, isUrgent } from "../ward.js";

/** What an alarm needs of staff, the most pressing first. Each is also a class in the style sheet. */
const STANDING_LABELS = { ringing: "Urgent", paused: "Paused", acknowledged: "Acknowledged", low: "Low priority" };
const STANDINGS = Object.keys(STANDING_LABELS);

/** Sorts items into lists with one cause each. `eventOf` gives an item's alarm event. */
export function byCause(items, eventOf = (item) => item) {
  const lists = new Map();
  for (const item of items) {
    const { group, id } = eventOf(item);
    const cause = group ?? id;
    lists.set(cause, [...(lists.get(cause) ?? []), item]);
  }
  return [...lists.values()];
}

/** What is wrong and what to do, for the alarm events of one cause. */
export function describeCause(members) {
  const { message, hint } = members[0];
  return members.length > 1 && hint ? hint : message;
}

/** One group for each cause, the most pressing first. */
export function groupAlarms(alarms) {
  const groups = byCause(alarms).map((members) => ({
    bed: members[0].bed,
    text: describeCause(members),
    standing: STANDINGS.find((standing) => members.map(standingOf).includes(standing)),
    ringingIds: members.filter(isRinging).map((alarm) => alarm.id),
  }));
  return groups.sort((one, other) => STANDINGS.indexOf(one.standing) - STANDINGS.indexOf(other.standing));
}

export function acknowledgeButton({ ringingIds }) {
  return button("Acknowledge", () => {
    for (const id of ringingIds) post(`alarms/${encodeURIComponent(id)}/acknowledge`);
  });
}

export function renderAlarms(list, alarms, { withButtons = false, whenNone = null }) {
  const groups = groupAlarms(alarms);
  show(list, [groups, withButtons, whenNone], () => {
    if (!groups.length) return whenNone && el("li", { class: "faint" }, whenNone);
    return groups.map((group) =>
      el(
        "li",
        { class: `alarm ${group.standing}` },
        el("p", {}, el("strong", {}, `${STANDING_LABELS[group.standing]}. `), group.text),
        group.standing === "paused" && el("p", { class: "faint" }, "It rings when the pause ends."),
        group.standing === "ringing" && withButtons && acknowledgeButton(group),
      ),
    );
  });
}

function standingOf(alarm) {
  if (isRinging(alarm)) return "ringing";
  if (!isUrgent(alarm)) return "low";
  return alarm.paused ? "paused" : "acknowledged";
}
