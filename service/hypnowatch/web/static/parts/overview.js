// The whole night on one time axis: the hypnogram, the probability of each stage, and the spectrogram.

import { drawHypnogram, epochAt } from "../charts/hypnogram.js";
import { drawProbabilities } from "../charts/probabilities.js";
import { drawSpectrogram } from "../charts/spectrogram.js";
import { el } from "../dom.js";

const LEGEND = "Hatched: unknown. Grey: no signal. Faint: warming up. Dotted: lights. Dot: scored. Ring: doubtful.";

export class Overview {
  hypnogram = el("canvas", { class: "hypnogram", role: "img" });
  #probabilities = el("canvas", { class: "probabilities", role: "img", "aria-label": "Probability of each stage" });
  #spectrogram = el("canvas", { class: "spectrogram", role: "img", "aria-label": "Spectrogram of the EEG" });
  #night = null;

  /** `onPick` gets the epoch that was clicked. */
  constructor(onPick) {
    const onclick = (event) => {
      if (this.#night?.stages.length) onPick(epochAt(event, this.#night));
    };
    this.node = el(
      "section",
      { class: "card overview", "aria-label": "The whole night" },
      el("div", { onclick }, this.hypnogram, this.#probabilities, this.#spectrogram),
      el("p", { class: "legend" }, LEGEND),
    );
  }

  update(night, selectedEpoch = null) {
    this.#night = night;
    drawHypnogram(this.hypnogram, night, selectedEpoch);
    drawProbabilities(this.#probabilities, night);
    drawSpectrogram(this.#spectrogram, night);
  }
}
