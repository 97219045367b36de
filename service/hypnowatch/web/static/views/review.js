// A stored night, page by page, for a scorer to read and correct.

import { explain, get, nightPath } from "../api.js";
import { address, addressParameters, button, card, el, show, table, toast } from "../dom.js";
import { EPOCH_S, clock, dated } from "../format.js";
import { listenToKeys } from "../keys.js";
import { Night } from "../night.js";
import { clamp } from "../numbers.js";
import { downloadButtons } from "../parts/downloads.js";
import { Figures } from "../parts/figures.js";
import { Log } from "../parts/log.js";
import { Overview } from "../parts/overview.js";
import { tag } from "../parts/status.js";
import { Additions } from "../review/additions.js";
import { Editor } from "../review/editor.js";
import { TARGETS, findEpoch } from "../review/search.js";
import { Selection } from "../review/selection.js";
import { verdict } from "../review/verdict.js";
import { TracePanel } from "../traces/panel.js";
import { Samples } from "../traces/samples.js";

const CATCH_UP_MS = 5000;
const LONG_STEP_S = 600;
const STAGE_KEYS = { w: "W", 0: "W", 1: "N1", 2: "N2", 3: "N3", r: "R", 4: "R", 5: "R", u: "unknown" };
const STAGE_BUTTONS = { W: "W", N1: "N1", N2: "N2", N3: "N3", R: "R", unknown: "Unscorable" };
const KEYS_HELP = [
  ["← →", "Turn the page"],
  ["Page Up, Page Down", "Ten minutes"],
  ["G", "Go to an epoch"],
  ["D, C, M", "Next doubtful epoch, stage change, mark. With Shift, the previous"],
  ["W or 0, 1, 2, 3, R or 4 or 5", "Score, and go on"],
  ["U", "Unscorable"],
  ["Delete", "Back to the machine's stage"],
  ["A, X", "Mark an arousal, an artefact"],
  ["Z", "Undo"],
  ["+, -, F", "Gain, fill the window"],
];

export class ReviewView {
  #ward;
  #redraw;
  #night;
  #samples;
  #editor;
  #traces;
  #selection;
  #summary = null;
  /** The moment under review. Its epoch is the one that is scored, and its page is the one that is shown. */
  #t = 0;
  /** How often the scorer has gone elsewhere. */
  #moves = 0;
  #addressedEpoch = null;
  #caughtUpAt = 0;
  #closing = new AbortController();
  #overview = new Overview((epoch) => this.#goTo(epoch * EPOCH_S));
  #log = new Log((t) => this.#goTo(t));
  #figures = new Figures();
  #header = el("header", {}, el("h1", {}, "Review"));
  #epochField = el("input", {
    type: "number",
    min: 1,
    required: true,
    "aria-label": "Go to epoch",
    placeholder: "Epoch",
  });
  #place = el("p", { class: "faint" });
  #verdict = el("div", { "aria-live": "polite" });
  #scoring = el("div", { class: "row scoring" });
  #additions;

  constructor({ ward, redraw }, id) {
    this.#ward = ward;
    this.#redraw = redraw;
    this.#night = new Night(id);
    this.#samples = new Samples(id, redraw);
    this.#editor = new Editor(this.#night, () => this.#catchUp());
    this.#traces = new TracePanel(redraw, { tools: this.#navigation() });
    const timeAt = (pointer) => this.#pageStartS + this.#traces.secondsAt(pointer);
    this.#selection = new Selection(this.#traces.canvas, timeAt, () => this.#followSelection());
    this.#additions = new Additions(this.#editor, this.#selection, () => this.#epoch);
    Object.assign(this.#overview.hypnogram, { role: "slider", tabIndex: 0, ariaLabel: "Epoch" });
    Object.assign(this.#overview.hypnogram, { ariaValueMin: 1, ariaValueNow: 1 });

    const keysHelp = el("details", {}, el("summary", {}, "Keys"), table(["Key", "Does"], KEYS_HELP));
    const charts = el("div", { class: "column" }, this.#overview.node, this.#traces.node);
    const side = el(
      "div",
      { class: "column" },
      card(
        { title: "Stage", tools: this.#place },
        el("div", { class: "stack" }, this.#verdict, this.#scoring, this.#searchButtons()),
        keysHelp,
      ),
      this.#additions.node,
      card({ title: "Log" }, this.#log.node),
      card({ title: "Sleep" }, this.#figures.node),
    );
    this.node = el("div", { class: "page review" }, this.#header, el("div", { class: "split" }, charts, side));
    this.#open();
  }

  update() {
    if (!this.#summary) return;
    const night = this.#night;
    const { online, operator } = this.#ward;
    if (online && Date.now() - this.#caughtUpAt > CATCH_UP_MS) this.#catchUp();
    this.#followAddress();
    const epoch = this.#epoch;
    this.#renderHeader();
    this.#renderEpoch(epoch, operator);
    this.#additions.node.hidden = !operator;
    this.#additions.update(night);
    this.#overview.update(night, epoch);
    this.#traces.update({
      night,
      samples: this.#samples,
      stretches: [this.#traces.pageFrom(this.#pageStartS)],
      selection: this.#selection.mark,
      selectedEpoch: epoch,
    });
    this.#log.update(night, operator && ((event) => this.#editor.remove(event)));
    if (online) this.#figures.update(night);
  }

  close() {
    this.#closing.abort();
  }

  get #epoch() {
    return Math.floor(this.#t / EPOCH_S);
  }

  get #pageStartS() {
    return Math.floor(this.#t / this.#traces.pageS) * this.#traces.pageS;
  }

  async #open() {
    try {
      await this.#fetchEvents();
      const nights = await get("nights");
      this.#summary = nights.find(({ id }) => id === this.#night.id);
      listenToKeys(this.#keys(), this.#closing.signal);
      this.#redraw();
    } catch (error) {
      this.node.replaceChildren(this.#header, el("p", { class: "banner" }, explain(error)));
    }
  }

  async #fetchEvents() {
    this.#caughtUpAt = Date.now();
    const night = this.#night;
    let seqBefore;
    do {
      seqBefore = night.seq;
      for (const event of await get(`${nightPath(night.id)}/events?after=${seqBefore}`)) night.add(event);
    } while (night.seq > seqBefore);
  }

  async #catchUp() {
    try {
      await this.#fetchEvents();
    } catch {
      // The banner tells of a service that does not answer, and the next try comes soon.
    }
    this.#redraw();
  }

  #keys() {
    const keys = {
      ...this.#traces.keys,
      ArrowLeft: () => this.#turnPage(-1),
      ArrowRight: () => this.#turnPage(1),
      PageUp: () => this.#goTo(this.#t - LONG_STEP_S),
      PageDown: () => this.#goTo(this.#t + LONG_STEP_S),
      Home: () => this.#goTo(0),
      End: () => this.#goTo(Infinity),
      Escape: () => this.#selection.clear(),
      Delete: () => this.#score(null),
      Backspace: () => this.#score(null),
      g: () => this.#epochField.focus(),
      a: () => this.#mark("arousal"),
      x: () => this.#mark("artefact"),
      z: () => this.#undo(),
      "Control+z": () => this.#undo(),
    };
    for (const [key, stage] of Object.entries(STAGE_KEYS)) keys[key] = () => this.#score(stage);
    for (const target of TARGETS) keys[target.key] = (event) => this.#search(target, event.shiftKey ? -1 : 1);
    return keys;
  }

  #navigation() {
    const onsubmit = (event) => {
      event.preventDefault();
      this.#goTo((this.#epochField.valueAsNumber - 1) * EPOCH_S);
      this.#epochField.value = "";
      this.#epochField.blur();
    };
    return el(
      "div",
      { class: "row" },
      el(
        "div",
        { class: "segments" },
        button("←", () => this.#turnPage(-1), { "aria-label": "Previous page" }),
        button("→", () => this.#turnPage(1), { "aria-label": "Next page" }),
      ),
      el("form", { onsubmit }, this.#epochField),
    );
  }

  #searchButtons() {
    const searchButton = (target) => {
      const attributes = {
        "aria-label": `Next ${target.name}`,
        title: `Next ${target.name}. Key: ${target.key.toUpperCase()}`,
      };
      return button(`${target.label} ›`, () => this.#search(target, 1), attributes);
    };
    return el("div", { class: "segments searches" }, TARGETS.map(searchButton));
  }

  #renderHeader() {
    const { id, bed, started, parts, damage } = this.#summary;
    const sleeper = this.#night.remarksOf("sleeper").at(-1)?.event.code;
    show(this.#header, [id, sleeper], () => [
      el("h1", {}, bed),
      tag({ style: "faint", text: `Review, not live: ${dated(started)}` }),
      sleeper && tag({ style: "faint", text: `Sleeper ${sleeper}` }),
      damage && tag({ style: "caution", text: damage }),
      el("div", { class: "row" }, downloadButtons(id, parts)),
    ]);
  }

  #renderEpoch(epoch, operator) {
    const night = this.#night;
    const epochs = night.stages.length;
    const place = `Epoch ${epoch + 1} of ${epochs}, ${clock(night.started, epoch * EPOCH_S, { seconds: true })}`;
    show(this.#place, place, () => place);
    show(this.#verdict, [epoch, night.revision], () => verdict(night, epoch));
    this.#scoring.hidden = !operator || !epochs;
    const scored = night.corrections.get(epoch)?.stage;
    show(this.#scoring, [scored, this.#editor.canUndo], () => [
      Object.entries(STAGE_BUTTONS).map(([stage, label]) =>
        button(label, () => this.#score(stage), { "aria-pressed": String(stage === scored) }),
      ),
      button("Take back", () => this.#score(null), { disabled: !scored, title: "Key: Delete" }),
      button("Undo", () => this.#undo(), { disabled: !this.#editor.canUndo, title: "Key: Z" }),
    ]);
    const slider = this.#overview.hypnogram;
    slider.ariaValueNow = epoch + 1;
    slider.ariaValueMax = epochs;
    slider.ariaValueText = `${place}, ${night.stage(epoch)}`;
  }

  /** The address names the epoch, so that it can be shared. It is also obeyed if someone else changes it. */
  #followAddress() {
    const asked = Math.floor(Number(addressParameters().get("epoch"))) || 0;
    if (asked !== this.#addressedEpoch) this.#t = this.#inNight(asked * EPOCH_S);
    if (asked !== this.#epoch) history.replaceState(null, "", address({ night: this.#night.id, epoch: this.#epoch }));
    this.#addressedEpoch = this.#epoch;
  }

  #inNight(t) {
    return clamp(t, 0, this.#night.stages.length * EPOCH_S - 1);
  }

  #goTo(t) {
    this.#moves += 1;
    this.#showMoment(t);
  }

  #showMoment(t) {
    this.#t = this.#inNight(t);
    this.#selection.clear();
  }

  #turnPage(by) {
    this.#goTo(this.#t + by * this.#traces.pageS);
  }

  #search(target, by) {
    const epoch = findEpoch(this.#night, target, this.#epoch, by);
    if (epoch === null) toast(`There is no ${by > 0 ? "later" : "earlier"} ${target.name}.`);
    else this.#goTo(epoch * EPOCH_S);
  }

  /** On a long page, a click chooses the epoch to score. */
  #followSelection() {
    const lastOfPageS = this.#pageStartS + this.#traces.pageS - 1;
    if (this.#selection.mark) this.#t = this.#inNight(Math.min(this.#selection.mark.startS, lastOfPageS));
    this.#redraw();
  }

  #mayEdit() {
    if (!this.#ward.operator) toast("A viewer cannot change a night. Log in as an operator.");
    return this.#ward.operator;
  }

  #score(stage) {
    if (!this.#mayEdit()) return;
    this.#editor.score(this.#epoch, stage);
    if (stage) this.#goTo((this.#epoch + 1) * EPOCH_S);
  }

  #mark(kind) {
    if (this.#mayEdit()) this.#additions.mark(kind);
  }

  async #undo() {
    const movesBefore = this.#moves;
    const epoch = await this.#editor.undo();
    // A slow answer must not turn the page under a scorer who has gone on, or the next key would score another epoch.
    if (epoch !== null && this.#moves === movesBefore) this.#showMoment(epoch * EPOCH_S);
  }
}
