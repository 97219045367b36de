// A bed's state in words, for its tile and for its own page.

import { el } from "../dom.js";
import { confidence, isFault } from "../night.js";

const STATE_TEXTS = { live: "Live", lost: "Not live", waiting: "Not live: waiting for signal" };

/** The status as far as it can be trusted: while the service does not answer, nothing in it is live. */
export function trusted(status, online) {
  if (online) return status;
  const channels = status.channels.map((lead) => ({ ...lead, state: "unknown", hum_uv: null, advice: null }));
  return { ...status, state: "lost", standby: false, stage: null, channels, message: null, paused_s: 0 };
}

/** Short facts about a bed, each with its class in the style sheet. */
export function tagsOf({ state, standby, simulated, paused_s, sleeper, lights_off, out_of_bed, t }) {
  if (standby) return [{ style: "standby", text: "Standby: not recording, no alarms" }];
  const isStarting = state === "waiting" && t > 0;
  const tags = [{ style: state, text: isStarting ? "Not live: starting" : STATE_TEXTS[state] }];
  if (simulated) tags.push({ style: "caution", text: "Simulated, not a real sleeper" });
  if (out_of_bed) tags.push({ style: "caution", text: "Out of bed" });
  if (paused_s > 0) tags.push({ style: "caution", text: `Alarms paused, ${Math.ceil(paused_s / 60)} min left` });
  if (sleeper) tags.push({ style: "faint", text: `Sleeper ${sleeper}` });
  if (lights_off) tags.push({ style: "faint", text: "Lights off" });
  return tags;
}

export function tag({ style, text }) {
  return el("span", { class: `tag ${style}` }, text);
}

/** A stage's name, and how sure the stager was or why it gave none. */
export function describeStage(event) {
  if (event.stage === "unknown") return { name: "?", detail: `Unknown: ${event.reason}` };
  const details = [];
  const probability = confidence(event);
  if (probability !== null) details.push(`${Math.min(99, Math.round(100 * probability))} % confident`);
  if (event.warming_up) details.push("warming up");
  return { name: event.stage, detail: details.join(", ") };
}

export function stageNow({ state, standby, stage }) {
  if (standby) return { name: "–", detail: "No stage in standby" };
  if (state !== "live") return { name: "–", detail: "No stage while the bed is not live" };
  if (!stage) return { name: "–", detail: "The first stage comes after 30 s" };
  return describeStage(stage);
}

export function bigStage(name) {
  return el("p", { class: "stage", "data-stage": name }, name);
}

export function leadState(state) {
  if (state === "ok") return "✓ good";
  if (state === "poor") return "! poor";
  return isFault(state) ? `✕ off, ${state}` : `– ${state}`;
}
