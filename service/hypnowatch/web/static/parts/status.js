// A bed's state in words, for its tile and for its own page.

import { el } from "../dom.js";
import { confidence } from "../night.js";

/** The status as far as it can be trusted: with the service gone, nothing of it is live. */
export function trusted(status, online) {
  if (online) return status;
  const channels = status.channels.map((lead) => ({ ...lead, state: "unknown" }));
  return { ...status, state: "lost", stage: null, channels, message: null, paused_s: 0 };
}

export function tagsOf({ state, simulated, paused_s, sleeper, lights_off }) {
  return [
    [state, { live: "Live", lost: "Not live", waiting: "Not live: waiting" }[state]],
    simulated && ["caution", "Simulated, not a real sleeper"],
    paused_s > 0 && ["caution", `Alarms paused, ${Math.ceil(paused_s / 60)} min left`],
    sleeper && ["faint", `Sleeper ${sleeper}`],
    lights_off && ["faint", "Lights off"],
  ].filter(Boolean);
}

export function tags(pairs) {
  return pairs.map(([kind, text]) => el("span", { class: `tag ${kind}` }, text));
}

/** A stage's name and what stands behind it. */
export function describeStage(event) {
  if (event.stage === "unknown") return ["?", `Unknown: ${event.reason}`];
  const sure = confidence(event) === null ? [] : [`${Math.min(99, Math.round(100 * confidence(event)))} % confident`];
  return [event.stage, [...sure, ...(event.warming_up ? ["warming up"] : [])].join(", ")];
}

export function stageNow({ state, stage }) {
  if (state !== "live") return ["–", "No stage while the bed is not live"];
  return stage ? describeStage(stage) : ["–", "The first stage comes after 30 s"];
}

export function bigStage(name) {
  return el("p", { class: "stage", "data-stage": name }, name);
}

export function isFault(state) {
  return ["flat", "railed", "floating"].includes(state);
}

export function leadState(state) {
  return `${state === "ok" ? "✓" : isFault(state) ? "✕" : "–"} ${state}`;
}
