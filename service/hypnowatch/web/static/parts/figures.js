// A night's sleep figures. The service works them out, so that they are the same as in the report.

import { get, nightPath } from "../api.js";
import { el, show } from "../dom.js";
import { duration } from "../format.js";

const REFRESH_MS = 2000;

export class Figures {
  node = el("dl", { class: "figures" });
  #shownRevision = null;
  #isResting = false;

  async update(night) {
    if (!night.stages.length) {
      show(this.node, { "Time in bed": "–" }, rows);
      return;
    }
    const revision = `${night.id}/${night.revision}`;
    if (this.#isResting || this.#shownRevision === revision) return;
    this.#isResting = true;
    try {
      const figures = await get(`${nightPath(night.id)}/figures`);
      show(this.node, inWords(figures), rows);
    } catch {
      show(this.node, { Figures: "not available" }, rows);
    }
    this.#shownRevision = revision;
    setTimeout(() => {
      this.#isResting = false;
    }, REFRESH_MS);
  }
}

function inWords(figures) {
  const efficiency = figures.efficiency_percent;
  const words = {
    "Time in bed": duration(figures.in_bed_min),
    "Total sleep": duration(figures.asleep_min),
    Efficiency: efficiency === null ? "–" : `${Math.round(efficiency)} %`,
    "Sleep latency": duration(figures.sleep_latency_min),
    "REM latency": duration(figures.rem_latency_min),
    "Wake after onset": duration(figures.wake_after_onset_aasm_min),
  };
  for (const [stage, minutes] of Object.entries(figures.stage_min)) {
    if (stage !== "W" && stage !== "unknown") words[stage] = duration(minutes);
  }
  words.Unknown = duration(figures.unknown_min);
  return words;
}

function rows(words) {
  return Object.entries(words).map(([name, value]) => [el("dt", {}, name), el("dd", {}, value)]);
}
