// Open alarms, with the button that acknowledges them.

import { post } from "../api.js";
import { button, el, show } from "../dom.js";
import { isRinging, isUrgent } from "../ward.js";

/** What an alarm needs of staff, the most pressing first. Each is also a class in the style sheet. */
const STANDING_LABELS = { ringing: "Urgent", paused: "Paused", acknowledged: "Acknowledged", low: "Low priority" };
const STANDINGS = Object.keys(STANDING_LABELS);

/** The most pressing first. When all of a bed's leads have failed, they are one group. */
export function groupAlarms(alarms) {
  const hints = new Map(alarms.filter((alarm) => alarm.hint).map((alarm) => [alarm.bed, alarm.hint]));
  const membersByCause = new Map();
  for (const alarm of alarms) {
    const sharesCause = alarm.channel !== null && hints.has(alarm.bed);
    const cause = sharesCause ? `leads of ${alarm.bed}` : alarm.id;
    const members = membersByCause.get(cause) ?? [];
    membersByCause.set(cause, [...members, alarm]);
  }
  const groups = [...membersByCause.values()].map((members) => {
    const { bed, message } = members[0];
    const channels = members.map((alarm) => alarm.channel).join(", ");
    return {
      bed,
      text: members.length > 1 ? `${hints.get(bed)} (${channels})` : message,
      standing: STANDINGS.find((standing) => members.map(standingOf).includes(standing)),
      ringingIds: members.filter(isRinging).map((alarm) => alarm.id),
    };
  });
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
