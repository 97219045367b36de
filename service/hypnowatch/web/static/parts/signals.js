// The live traces of a bed, their controls, and what the cleaning is doing to them.

import { Feed } from "../api.js";
import { drawTraces, frameEnd } from "../charts/traces.js";
import { card, choice, el, show, table } from "../dom.js";

const ROWS_UV = [50, 100, 200, 400, 800];
const WINDOWS_S = [5, 10, 15, 30];
const KEPT_S = Math.max(...WINDOWS_S);

export function gainChoice(view, redraw) {
  const options = ROWS_UV.map((uv) => [uv, `${uv} µV a row`]);
  return el(
    "label",
    {},
    "Gain",
    choice(options, view.rowUv, (uv) => redraw((view.rowUv = uv))),
  );
}

export class Signals {
  #frames = [];
  #view = { rowUv: 200, windowS: innerWidth < 700 ? 10 : 30, overlay: false, sweep: true };
  #canvas = el("canvas", { class: "traces", role: "img", "aria-label": "Live traces" });
  #cleaning = el("div");
  #details = el("details", {}, el("summary", {}, "Cleaning"), this.#cleaning);

  constructor(bed, redraw) {
    const view = this.#view;
    const tools = [
      gainChoice(view, redraw),
      el(
        "label",
        {},
        "Time base",
        choice(
          WINDOWS_S.map((s) => [s, `${s} s`]),
          view.windowS,
          (s) => redraw((view.windowS = s)),
        ),
      ),
      el(
        "label",
        {},
        el("input", { type: "checkbox", onchange: (e) => redraw((view.overlay = e.target.checked)) }),
        "Before cleaning",
      ),
    ];
    this.#details.addEventListener("toggle", redraw);
    this.node = card({ title: "Signals", tools }, this.#canvas, this.#details);
    this.feed = new Feed(
      () => `beds/${encodeURIComponent(bed)}/signal`,
      (frame) => redraw(this.#add(frame)),
    );
  }

  update(night) {
    const last = this.#frames.at(-1);
    drawTraces(this.#canvas, this.#frames, { ...this.#view, marks: night.ocular });
    const cancellers = Object.keys(last?.cleaning.eeg[0] ?? {});
    const working = cancellers.filter((name) => last.cleaning.eeg.some((lead) => lead[name].at_work > 0.05));
    const doing = cancellers.length
      ? working.length
        ? `at work on ${working.join(" and ")}`
        : "nothing to remove"
      : "filters only";
    this.#details.firstChild.textContent = `Cleaning: ${last ? doing : "no signal"}`;
    if (last && this.#details.open) show(this.#cleaning, last.cleaning, () => cleaningTable(last, cancellers));
  }

  #add(frame) {
    const last = this.#frames.at(-1);
    const continues = last && frame.t > last.t && JSON.stringify(frame.channels) === JSON.stringify(last.channels);
    this.#frames = [
      ...(continues ? this.#frames.filter((old) => frameEnd(old) > frameEnd(frame) - KEPT_S) : []),
      frame,
    ];
  }
}

function cleaningTable({ channels, cleaning }, cancellers) {
  const eeg = channels.filter(({ role }) => role === "eeg");
  const cells = ({ coefficients, at_work }) => [
    `${Math.round(100 * at_work)} %`,
    coefficients
      .flat()
      .slice(0, 4)
      .map((c) => c.toFixed(2))
      .join("  "),
  ];
  return table(
    ["Lead", ...cancellers.flatMap((name) => [`At work on ${name}`, "Coefficients"])],
    cleaning.eeg.map((lead, n) => [eeg[n].label, ...cancellers.flatMap((name) => cells(lead[name]))]),
  );
}
