// Open alarms, with the button that acknowledges them.

import { post } from "../api.js";
import { button, el, show } from "../dom.js";
import { isRinging } from "../ward.js";

/** The most pressing first. When all of a bed's leads have failed, they are one entry. */
export function grouped(alarms) {
  const hints = new Map(alarms.filter((alarm) => alarm.hint).map((alarm) => [alarm.bed, alarm.hint]));
  const groups = new Map();
  for (const alarm of alarms) {
    const together = alarm.channel !== null && hints.has(alarm.bed);
    const key = together ? `leads of ${alarm.bed}` : alarm.id;
    groups.set(key, [...(groups.get(key) ?? []), alarm]);
  }
  return [...groups.values()]
    .map((members) => ({
      bed: members[0].bed,
      text: members.length > 1 ? `${hints.get(members[0].bed)} (${members.map((a) => a.channel).join(", ")})` : members[0].message,
      urgent: members.some((alarm) => alarm.priority === "high"),
      ringing: members.filter(isRinging).map((alarm) => alarm.id),
    }))
    .sort((a, b) => Math.sign(b.ringing.length) - Math.sign(a.ringing.length) || b.urgent - a.urgent);
}

export function acknowledgeButton({ ringing }) {
  return button("Acknowledge", () => ringing.forEach((id) => post(`alarms/${encodeURIComponent(id)}/acknowledge`)));
}

export function renderAlarms(list, alarms, { operator, whenNone = null }) {
  show(list, [grouped(alarms), operator], ([groups]) => {
    if (!groups.length) return whenNone && el("li", { class: "faint" }, whenNone);
    return groups.map((group) => {
      const ringing = group.ringing.length > 0;
      const label = ringing ? "Urgent. " : group.urgent ? "Acknowledged. " : "Low priority. ";
      return el(
        "li",
        { class: `alarm ${group.urgent ? "high" : "low"} ${ringing ? "ringing" : ""}` },
        el("p", {}, el("strong", {}, label), group.text),
        ringing && operator && acknowledgeButton(group),
      );
    });
  });
}
