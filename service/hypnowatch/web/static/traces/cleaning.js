// What the cleaning does to a bed's EEG: the cleaned signals, and how hard each canceller is working.

import { Feed, bedPath } from "../api.js";
import { checkbox, el, show, table } from "../dom.js";
import { Samples } from "./samples.js";

const AT_WORK_SHARE = 0.05;
const SHOWN_COEFFICIENTS = 4;

export class Cleaning {
  /** The cleaned signals, or null while they are not shown. */
  samples = null;
  #bed;
  #redraw;
  #feed = null;
  #lastFrame = null;
  #summary = el("summary");
  #table = el("div");
  switch = el(
    "label",
    {},
    checkbox(false, (isOn) => this.#turn(isOn)),
    "Cleaning",
  );
  node = el("details", { hidden: true }, this.#summary, this.#table);

  constructor(bed, redraw) {
    this.#bed = bed;
    this.#redraw = redraw;
    this.node.addEventListener("toggle", redraw);
  }

  update() {
    const frame = this.#lastFrame;
    show(this.#summary, activity(frame), (text) => `Cleaning: ${text}. The EEG before cleaning is amber.`);
    if (frame && this.node.open) show(this.#table, frame.cleaning, () => coefficientTable(frame));
  }

  /** Forgets the signals so far, and connects again. */
  restart() {
    this.#turn(this.samples !== null);
  }

  close() {
    this.#feed?.close();
  }

  #turn(isOn) {
    this.close();
    this.node.hidden = !isOn;
    this.samples = isOn ? new Samples() : null;
    const add = (frame) => {
      this.#lastFrame = frame;
      this.samples.addLists(frame, frame.cleaned);
    };
    if (isOn) this.#feed = new Feed(() => `${bedPath(this.#bed)}/signal`, add);
    this.#redraw();
  }
}

function cancellersOf({ cleaning }) {
  return Object.keys(cleaning.eeg[0] ?? {});
}

function activity(frame) {
  if (!frame) return "no signal";
  const cancellers = cancellersOf(frame);
  if (!cancellers.length) return "filters only";
  const working = cancellers.filter((name) => frame.cleaning.eeg.some((lead) => lead[name].at_work > AT_WORK_SHARE));
  return working.length ? `at work on ${working.join(" and ")}` : "nothing to remove";
}

function coefficientTable(frame) {
  const cancellers = cancellersOf(frame);
  const labels = frame.channels.filter(({ role }) => role === "eeg").map(({ label }) => label);
  const cells = ({ coefficients, at_work }) => {
    const shown = coefficients.flat().slice(0, SHOWN_COEFFICIENTS);
    return [`${Math.round(100 * at_work)} %`, shown.map((value) => value.toFixed(2)).join("  ")];
  };
  const headings = cancellers.flatMap((name) => [`At work on ${name}`, "Coefficients"]);
  const rows = frame.cleaning.eeg.map((lead, index) => [
    labels[index],
    ...cancellers.flatMap((name) => cells(lead[name])),
  ]);
  return table(["Lead", ...headings], rows);
}
