// A stored night, epoch by epoch, for a scorer to read and correct.

import { get, post } from "../api.js";
import { LEGEND, drawHypnogram, epochAt } from "../charts/hypnogram.js";
import { drawSpectrogram } from "../charts/spectrogram.js";
import { drawTraces } from "../charts/traces.js";
import { address, button, card, el, show, toast } from "../dom.js";
import { EPOCH_S, clock, dated } from "../format.js";
import { Night } from "../night.js";
import { downloadButtons } from "../parts/downloads.js";
import { Figures } from "../parts/figures.js";
import { Log } from "../parts/log.js";
import { gainChoice } from "../parts/signals.js";
import { bigStage, describeStage } from "../parts/status.js";

const STAGE_KEYS = { w: "W", 0: "W", 1: "N1", 2: "N2", 3: "N3", r: "R", 5: "R" };
const STEP_KEYS = { ArrowLeft: -1, ArrowRight: 1, PageUp: -20, PageDown: 20, Home: -Infinity, End: Infinity };
const KEYS_HELP =
  "← → step, Page Up and Down skip ten minutes. W, 1, 2, 3 or R corrects and steps on; Delete takes it back.";
const CATCH_UP_MS = 10000;

export class ReviewView {
  #context;
  #night;
  #summary = null;
  #epoch = Math.max(0, Math.floor(Number(new URLSearchParams(location.hash.slice(1)).get("epoch"))) || 0);
  #frame = null;
  #loadedAt = 0;
  #corrections = Promise.resolve();
  #view = { rowUv: 200, windowS: EPOCH_S };
  #figures = new Figures();
  #listening = new AbortController();
  #header = el("header", {}, el("h1", {}, "Review"));
  #hypnogram = el("canvas", {
    class: "hypnogram",
    role: "slider",
    tabindex: 0,
    "aria-label": "Epoch",
    "aria-valuemin": 1,
    "aria-valuenow": 1,
  });
  #spectrogram = el("canvas", { class: "spectrogram", role: "img", "aria-label": "Spectrogram of the EEG" });
  #traces = el("canvas", { class: "traces", role: "img", "aria-label": "Traces of the epoch" });
  #verdict = el("div", { "aria-live": "polite" });
  #scoring = el("div", { class: "row" });
  #log = new Log();

  constructor(context, id) {
    [this.#context, this.#night] = [context, new Night(id)];
    this.#hypnogram.addEventListener("click", (event) => this.#go(epochAt(event, this.#night) ?? 0));
    addEventListener("keydown", (event) => this.#press(event), { signal: this.#listening.signal });
    const steps = [
      button("Previous", () => this.#go(this.#epoch - 1)),
      button("Next", () => this.#go(this.#epoch + 1)),
    ];
    const charts = [
      card({ title: "Hypnogram" }, this.#hypnogram, this.#spectrogram, el("p", { class: "legend" }, LEGEND)),
      card({ title: "Signals, filtered", tools: [gainChoice(this.#view, context.redraw), steps] }, this.#traces),
    ];
    const side = [
      card(
        { title: "Epoch" },
        el("div", { class: "stack" }, this.#verdict, this.#scoring, el("p", { class: "legend" }, KEYS_HELP)),
      ),
      card({ title: "Sleep" }, this.#figures.node),
      card({ title: "Log" }, this.#log.node),
    ];
    const columns = [charts, side].map((cards) => el("div", { class: "column" }, cards));
    this.node = el("div", { class: "page" }, this.#header, el("div", { class: "split" }, columns));
    this.#open();
  }

  update() {
    const [night, epoch, { ward }] = [this.#night, this.#epoch, this.#context];
    if (!this.#summary) return;
    if (ward.online && !this.#summary.ended && Date.now() - this.#loadedAt > CATCH_UP_MS)
      this.#catchUp().catch(() => {});
    show(this.#header, this.#summary, ({ id, bed, started, sleeper, parts, damage }) => [
      el("h1", {}, bed),
      el("span", { class: "tag faint" }, `Review, not live: ${dated(started)}${sleeper ? `, sleeper ${sleeper}` : ""}`),
      damage && el("span", { class: "tag caution" }, damage),
      el("div", { class: "row" }, downloadButtons(id, parts)),
    ]);
    const place = `Epoch ${epoch + 1} of ${night.stages.length}, ${clock(night.started, epoch * EPOCH_S, { seconds: true })}`;
    const [machine, corrected] = [night.stages[epoch], night.corrections.get(epoch)];
    show(this.#verdict, [place, machine?.seq, corrected], () => verdict(place, machine, corrected));
    show(
      this.#scoring,
      [ward.operator && Boolean(machine), corrected?.stage],
      ([may, chosen]) => may && this.#scoringButtons(chosen),
    );
    const slider = { valuenow: epoch + 1, valuemax: night.stages.length, valuetext: `${place}, ${night.stage(epoch)}` };
    for (const [name, value] of Object.entries(slider)) this.#hypnogram.setAttribute(`aria-${name}`, value);
    drawHypnogram(this.#hypnogram, night, epoch);
    drawSpectrogram(this.#spectrogram, night);
    drawTraces(this.#traces, this.#frame ? [this.#frame] : [], this.#view);
    this.node.classList.toggle("stale", Math.round((this.#frame?.t ?? -1e3) / EPOCH_S) !== epoch);
    this.#log.update(night);
    if (ward.online) this.#figures.update(night);
  }

  close() {
    this.#listening.abort();
  }

  get #path() {
    return `nights/${encodeURIComponent(this.#night.id)}`;
  }

  async #open() {
    try {
      await this.#catchUp();
      this.#summary = (await get("nights")).find(({ id }) => id === this.#night.id);
      if (!this.#listening.signal.aborted) this.#go(this.#epoch);
    } catch (error) {
      this.node.replaceChildren(this.#header, el("p", { class: "banner" }, error.message));
    }
  }

  async #catchUp() {
    this.#loadedAt = Date.now();
    for (let page; (page = await get(`${this.#path}/events?after=${this.#night.seq}`)).length;) {
      for (const event of page) this.#night.add(event);
      if (this.#night.seq < page.at(-1).seq) break;
    }
    this.#context.redraw();
  }

  async #go(wanted) {
    const epoch = (this.#epoch = Math.max(0, Math.min(wanted, this.#night.stages.length - 1)));
    history.replaceState(null, "", address({ night: this.#night.id, epoch }));
    this.#context.redraw();
    const frame = await get(`${this.#path}/epochs/${epoch}`).catch((error) => toast(error.message));
    if (frame && epoch === this.#epoch) this.#context.redraw((this.#frame = frame));
  }

  /** In the order of the keys, however fast they come. */
  #correct(stage) {
    const epoch = this.#epoch;
    if (!this.#context.ward.operator) return toast("A viewer cannot correct stages.");
    this.#corrections = this.#corrections
      .then(() => post(`${this.#path}/corrections`, { epoch, stage }))
      .then((done) => done && this.#catchUp())
      .catch(() => {});
    if (stage) this.#go(epoch + 1);
  }

  #press(event) {
    if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input, select") || !this.#summary)
      return;
    if (event.key in STEP_KEYS) this.#go(this.#epoch + STEP_KEYS[event.key]);
    else if (event.key.toLowerCase() in STAGE_KEYS) this.#correct(STAGE_KEYS[event.key.toLowerCase()]);
    else if (["Delete", "Backspace"].includes(event.key)) this.#correct(null);
    else return;
    event.preventDefault();
  }

  #scoringButtons(chosen) {
    const stages = ["W", "N1", "N2", "N3", "R"];
    return [
      stages.map((stage) => button(stage, () => this.#correct(stage), { "aria-pressed": String(stage === chosen) })),
      chosen && button("Take back", () => this.#correct(null)),
    ];
  }
}

function verdict(place, machine, corrected) {
  if (!machine) return el("p", { class: "faint" }, "No epoch has been staged yet.");
  const { name: stage, detail } = describeStage(machine);
  return [
    el("p", { class: "faint" }, place),
    bigStage(corrected?.stage ?? stage),
    corrected && el("p", {}, `Corrected by ${corrected.by ?? "a scorer"}`),
    el("p", { class: "faint" }, `Machine: ${stage === "?" ? detail : `${stage}, ${detail}`}`),
  ];
}
