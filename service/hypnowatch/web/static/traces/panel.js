// The traces with their controls, the same live and in review.

import { needsPainting } from "../charts/canvas.js";
import { button, card, choice, el, show } from "../dom.js";
import { EPOCH_S } from "../format.js";
import { clamp } from "../numbers.js";
import { channelTable } from "./channels.js";
import { drawPage, gutterOf } from "./drawing.js";
import { SETTLE_S, applyFilters } from "./filters.js";
import { AS_STAGED, channelsOf, lanesOf, mastoidsReplaced, readLane, referencesOf } from "./montage.js";
import { epochsIn } from "./samples.js";
import { PAGES_S, TraceSettings } from "./settings.js";
import { quantiles } from "./spans.js";

/** The next page and the epoch before this one are fetched ahead, once this page is on the screen. */
const FETCH_AHEAD_AFTER_MS = 50;
const PAGE_CHOICES = PAGES_S.map((seconds) => [seconds, seconds < 60 ? `${seconds} s` : `${seconds / 60} min`]);

export class TracePanel {
  canvas = el("canvas", { role: "img" });
  /** For the view to listen to. */
  keys = {
    "+": () => this.#stepGain({ taller: true }),
    "=": () => this.#stepGain({ taller: true }),
    "-": () => this.#stepGain({ taller: false }),
    f: () => this.#toggleFilling(),
  };
  #redraw;
  #settings;
  #reference = AS_STAGED;
  #lanes = [];
  #fetchAheadTimer;
  #references = el("div", { class: "segments", role: "group", "aria-label": "Reference" });
  #remark = el("p", { class: "caution", role: "status" });
  #channels = el("div", { class: "channels", hidden: true });
  #channelsButton = button("Channels", () => this.#toggleChannels(), { "aria-expanded": "false" });
  #fillButton = button("Fill window", () => this.#toggleFilling(), { "aria-pressed": "false", title: "Key: F" });

  /** `tools` go before the panel's own, and `footer` below the traces. */
  constructor(redraw, { tools = [], footer = null }) {
    this.#redraw = redraw;
    this.#settings = new TraceSettings(redraw);
    const choosePage = (seconds) => {
      this.#settings.pageS = seconds;
    };
    const ownTools = el(
      "div",
      { class: "row" },
      this.#references,
      choice(PAGE_CHOICES, this.pageS, choosePage, { "aria-label": "Length of a page" }),
      el(
        "div",
        { class: "segments" },
        button("−", this.keys["-"], { "aria-label": "Less gain for EEG and EOG", title: "Less gain. Key: -" }),
        button("+", this.keys["+"], { "aria-label": "More gain for EEG and EOG", title: "More gain. Key: +" }),
      ),
      this.#channelsButton,
      this.#fillButton,
    );
    const paper = el("div", { class: "paper", tabindex: 0, role: "region", "aria-label": "Traces" }, this.canvas);
    const body = el("div", { class: "sheet" }, paper, this.#channels);
    this.node = card({ title: "Signals", tools: [tools, ownTools], classes: "traces" }, this.#remark, body, footer);
    new ResizeObserver(redraw).observe(this.canvas);
  }

  get pageS() {
    return this.#settings.pageS;
  }

  /** The page that begins at `startS`, as the one stretch that `update` takes. */
  pageFrom(startS) {
    return { originS: startS, startS, stopS: startS + this.pageS };
  }

  /** How far into the page a pointer is, in seconds. */
  secondsAt({ clientX }) {
    const { left, width } = this.canvas.getBoundingClientRect();
    const gutter = gutterOf(width);
    return this.pageS * clamp((clientX - left - gutter) / (width - gutter), 0, 1);
  }

  /**
   * `stretches` are as `drawPage` takes them, the oldest first. `cleaned` holds samples to lay over the EEG, and
   * `selection` is a mark that is not stored yet. With `isMoving`, the samples are expected to come live.
   */
  update({ night, samples, stretches, isMoving = false, cleaned = null, selection = null, selectedEpoch = null }) {
    const startS = stretches[0].startS;
    const stopS = stretches.at(-1).stopS;
    const stored = (fromS, toS) => epochsIn(fromS, toS).filter((epoch) => epoch < night.storedEpochs);
    const ahead = [...stored(stopS, stopS + this.pageS), ...stored(startS - SETTLE_S - EPOCH_S, startS)];
    const isLoaded = this.#load(samples, stored(startS - SETTLE_S, stopS).reverse(), isMoving ? [] : ahead);

    const layout = samples.layoutIn(startS, stopS);
    const marks = night.marksIn(startS, stopS);
    const failed = new Set(marks.filter(({ kind }) => kind === "fault").map(({ channel }) => channel));
    const stagedLabels = epochsIn(startS, stopS).map((epoch) => night.stages[epoch]?.channels ?? []);
    const shown = this.#chooseLanes(layout, failed, stagedLabels);

    // Samples arrive all the time, live or ahead. The page is painted only when what it shows has changed.
    const content = [isLoaded, samples.failure, layout?.key, !isMoving && Math.min(samples.endS, stopS)];
    const state = [night.id, night.revision, content, this.#settings.revision, this.#reference, Boolean(cleaned)];
    if (needsPainting(this.canvas, state, stretches, selection, selectedEpoch)) {
      const lanes = shown.map((lane) => this.#withSignal(lane, { samples, layout, cleaned, failed, startS, stopS }));
      const isWaiting = !isMoving && !samples.holds(stored(startS, stopS));
      const message = isWaiting ? (samples.failure ?? "Loading.") : emptyMessage(layout, lanes);
      const allMarks = selection ? [...marks, selection] : marks;
      drawPage(this.canvas, { night, lanes, stretches, lengthS: this.pageS, marks: allMarks, selectedEpoch, message });
      this.canvas.ariaBusy = String(!isLoaded);
    }
    if (layout && !this.#channels.hidden) {
      const spans = this.#lanes.map((lane) => this.#settings.spanOf(lane));
      show(this.#channels, [this.#lanes, spans], () => channelTable(this.#lanes, this.#settings, layout.rate_hz));
    }
  }

  /** Returns whether the epochs that are `needed` are at hand. Only then are those `ahead` fetched. */
  #load(samples, needed, ahead) {
    samples.load(needed);
    clearTimeout(this.#fetchAheadTimer);
    if (!samples.holds(needed)) return false;
    this.#fetchAheadTimer = setTimeout(() => samples.load(ahead), FETCH_AHEAD_AFTER_MS);
    return true;
  }

  /** Returns the lanes to draw. `stagedLabels` has, for each epoch of the page, the signals that the stager used. */
  #chooseLanes(layout, failed, stagedLabels) {
    if (!layout) {
      this.#lanes = [];
      this.#renderControls([], AS_STAGED, []);
      return [];
    }
    const references = referencesOf(layout);
    const reference = references.includes(this.#reference) ? this.#reference : AS_STAGED;
    const replaced = stagedLabels.flatMap((labels) => mastoidsReplaced(layout, labels));
    this.#lanes = this.#settings.apply(lanesOf(layout, reference, new Set([...failed, ...replaced])));
    const shown = this.#lanes.filter((lane) => !lane.hidden);
    this.#renderControls(references, reference, shown);
    return shown;
  }

  #renderControls(references, reference, shown) {
    const choose = (name) => {
      this.#reference = name;
      this.#redraw();
    };
    const referenceButton = (name) => button(name, () => choose(name), { "aria-pressed": String(name === reference) });
    show(this.#references, [references, reference], () => references.map(referenceButton));
    const remarks = new Set(shown.map((lane) => lane.replaced).filter(Boolean));
    show(this.#remark, [...remarks], (texts) => texts.join(" "));
    this.canvas.ariaLabel = `Traces of ${shown.map((lane) => lane.label).join(", ") || "no channel"}`;
    this.node.style.setProperty("--lanes", shown.length);
  }

  #withSignal(lane, { samples, layout, cleaned, failed, startS, stopS }) {
    const series = readLane(samples, layout, lane, startS - SETTLE_S, stopS);
    applyFilters(series, lane);
    const onPage = series.values.subarray(Math.floor(SETTLE_S * series.rateHz));
    if (lane.span === null) this.#settings.fitting.see(lane, startS, onPage);
    const span = this.#settings.spanOf(lane);
    const channels = channelsOf(lane, layout);
    return {
      ...lane,
      series,
      span,
      centre: centreOf(lane, span, onPage),
      channels: [...channels, lane.label],
      isBad: channels.some((label) => failed.has(label)),
      hasSignal: onPage.some(Number.isFinite),
      cleaned: cleaned && lane.kind === "eeg" && cleanedSeries(cleaned, lane.label, startS, stopS),
    };
  }

  #stepGain({ taller }) {
    const lanes = this.#lanes.filter(({ kind }) => kind === "eeg" || kind === "eog");
    this.#settings.stepGain(lanes, { taller });
  }

  #toggleChannels() {
    this.#channels.hidden = !this.#channels.hidden;
    this.#channelsButton.ariaExpanded = String(!this.#channels.hidden);
    this.#redraw();
  }

  #toggleFilling() {
    this.#fillButton.ariaPressed = String(this.node.classList.toggle("filling"));
  }
}

/** The value in the middle of a lane. */
function centreOf(lane, span, values) {
  if (lane.top !== undefined) return lane.top - span / 2;
  if (lane.highPassHz) return 0;
  const [low, high] = quantiles(values, [0.02, 0.98]);
  return (low + high) / 2;
}

function cleanedSeries(cleaned, label, startS, stopS) {
  const layout = cleaned.layoutIn(startS, stopS);
  const column = layout?.channels.findIndex((channel) => channel.label === label) ?? -1;
  return column < 0 ? null : cleaned.read(layout, column, startS, stopS);
}

function emptyMessage(layout, lanes) {
  if (layout && !lanes.length) return "Every channel is hidden.";
  return lanes.some((lane) => lane.hasSignal) ? null : "No signal here.";
}
