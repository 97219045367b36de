// A bed's traces as they arrive, and a look back at earlier pages while recording goes on.

import { Feed, bedPath } from "../api.js";
import { button, el, show } from "../dom.js";
import { clock } from "../format.js";
import { listenToKeys } from "../keys.js";
import { Cleaning } from "./cleaning.js";
import { TracePanel } from "./panel.js";
import { Samples } from "./samples.js";

/** The blank strip between new signal and old, as a share of the page. */
const ERASED_SHARE = 0.02;
/** A page is painted this many times while it fills, so a long one costs no more than a short one. */
const PAINTS_A_PAGE = 200;

export class LiveTraces {
  #redraw;
  #panel;
  #cleaning;
  #feed;
  #night = null;
  #samples = null;
  /** Where the page that is looked back at begins, or null while the traces follow the signal. */
  #pastS = null;
  #position = el("div", { class: "row" });
  #closing = new AbortController();

  constructor(bed, redraw) {
    this.#redraw = redraw;
    this.#cleaning = new Cleaning(bed, redraw);
    const steps = el(
      "div",
      { class: "segments" },
      button("←", () => this.#turnPage(-1), { "aria-label": "Look back", title: "Look back. Key: ←" }),
      button("→", () => this.#turnPage(1), { "aria-label": "Look forward", title: "Look forward. Key: →" }),
    );
    const tools = el("div", { class: "row" }, steps, this.#position, this.#cleaning.switch);
    this.#panel = new TracePanel(redraw, { tools, footer: this.#cleaning.node });
    this.node = this.#panel.node;
    const keys = {
      ...this.#panel.keys,
      ArrowLeft: () => this.#turnPage(-1),
      ArrowRight: () => this.#turnPage(1),
      n: () => this.lookAt(null),
      Escape: () => this.lookAt(null),
    };
    listenToKeys(keys, this.#closing.signal);
    const add = (frame) => {
      this.#samples?.addFrame(frame);
      redraw();
    };
    this.#feed = new Feed(() => `${bedPath(bed)}/samples`, add);
  }

  /** The channels that are arriving, or null. */
  get layout() {
    return this.#samples?.layoutIn(this.#samples.endS - 1, this.#samples.endS) ?? null;
  }

  update(night, { isLive }) {
    if (night !== this.#night) this.#begin(night);
    const isMoving = this.#pastS === null;
    const stretches = isMoving ? this.#sweep() : [this.#panel.pageFrom(this.#pageAt(this.#pastS))];
    this.node.classList.toggle("stale", isMoving && !isLive);
    this.node.classList.toggle("past", !isMoving);
    const time = !isMoving && clock(night.started, stretches[0].startS, { seconds: true });
    show(this.#position, time, () => [
      time && el("span", { class: "tag caution" }, `Looking back at ${time}`),
      time && button("Back to now", () => this.lookAt(null), { class: "primary", title: "Key: N or Esc" }),
    ]);
    this.#cleaning.update();
    this.#panel.update({ night, samples: this.#samples, stretches, isMoving, cleaned: this.#cleaning.samples });
  }

  /** Shows the page that holds a moment, or with null the present. */
  lookAt(t) {
    this.#pastS = t;
    this.#redraw();
  }

  reconnect() {
    this.#feed.reopen();
    this.#cleaning.restart();
  }

  close() {
    this.#closing.abort();
    this.#feed.close();
    this.#cleaning.close();
  }

  #begin(night) {
    const followsAnother = this.#night !== null;
    this.#night = night;
    this.#samples = new Samples(night.id, this.#redraw);
    this.#pastS = null;
    if (followsAnother) this.reconnect();
  }

  #pageAt(t) {
    return Math.floor(t / this.#panel.pageS) * this.#panel.pageS;
  }

  #turnPage(by) {
    const pageS = this.#panel.pageS;
    const newestPageS = this.#pageAt(this.#samples.endS);
    const startS = Math.max(this.#pageAt(this.#pastS ?? newestPageS) + by * pageS, 0);
    this.lookAt(startS < newestPageS ? startS : null);
  }

  /** New signal overwrites the old from left to right, so that nothing moves while it is being read. */
  #sweep() {
    const pageS = this.#panel.pageS;
    const stepS = pageS / PAINTS_A_PAGE;
    const nowS = Math.floor(this.#samples.endS / stepS) * stepS;
    const originS = this.#pageAt(nowS);
    const oldestS = Math.min(nowS - pageS * (1 - ERASED_SHARE), originS);
    return [
      { originS: originS - pageS, startS: oldestS, stopS: originS },
      { originS, startS: originS, stopS: nowS },
    ];
  }
}
