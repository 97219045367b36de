// An epoch's stage in words: who gave it, and how likely the stager found each stage.

import { el } from "../dom.js";
import { bigStage, describeStage } from "../parts/status.js";

export function verdict(night, epoch) {
  const live = night.stages[epoch];
  if (!live) return el("p", { class: "faint" }, "No epoch has been staged yet.");
  const stage = night.stage(epoch);
  const { name, detail } = describeStage(live);
  const lines = el(
    "div",
    {},
    el("p", {}, source(night, epoch)),
    night.final && el("p", { class: "faint" }, `Final: ${night.machineStage(epoch)}`),
    el("p", { class: "faint" }, live.stage === "unknown" ? `Live: ${detail}` : `Live: ${name}, ${detail}`),
  );
  const shares = Object.entries(live.probabilities ?? {}).map(([each, probability]) =>
    el("span", { "data-stage": each }, `${each} ${Math.round(100 * probability)} %`),
  );
  return [
    el("div", { class: "verdict" }, bigStage(stage === "unknown" ? "?" : stage), lines),
    el("p", { class: "shares" }, shares),
  ];
}

function source(night, epoch) {
  const correction = night.corrections.get(epoch);
  if (!correction && night.isOutOfBed(epoch)) return "Out of bed";
  if (!correction) return night.isDoubtful(epoch) ? "Staged by machine, doubtful" : "Staged by machine";
  const scorer = correction.by ?? "a scorer";
  if (correction.stage === "unknown") return `Marked unscorable by ${scorer}`;
  // The final hypnogram may have come after the scorer.
  const wasLive = !night.final || correction.seq < night.final.seq;
  const offered = wasLive ? night.stages[epoch].stage : night.machineStage(epoch);
  return correction.stage === offered ? `Confirmed by ${scorer}` : `Corrected by ${scorer}`;
}
