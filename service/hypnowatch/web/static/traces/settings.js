// The page's length, and each channel's gain, filters and place. The browser remembers them.

import { defaultsOf } from "./kinds.js";
import { SpanFitting, spansAround } from "./spans.js";

export const PAGES_S = [10, 30, 120, 300];

const STORAGE_KEY = "traces";
const VERSION = 1;
const NARROW_PX = 700;

export class TraceSettings {
  /** Rises with every change. */
  revision = 0;
  fitting = new SpanFitting();
  #pageS = innerWidth < NARROW_PX ? 10 : 30;
  #order = [];
  /** What the user has changed, by the lane's name. */
  #changes = new Map();
  #onChange;

  constructor(onChange) {
    this.#onChange = onChange;
    const stored = read();
    if (stored?.version !== VERSION) return;
    if (PAGES_S.includes(stored.pageS)) this.#pageS = stored.pageS;
    this.#order = stored.order;
    this.#changes = new Map(stored.changes);
  }

  get pageS() {
    return this.#pageS;
  }

  set pageS(seconds) {
    this.#pageS = seconds;
    this.#save();
  }

  /** The lanes in the user's order, each with its settings. Those that were never moved come last. */
  apply(lanes) {
    const place = ({ name }) => (this.#order.includes(name) ? this.#order.indexOf(name) : this.#order.length);
    const settled = lanes.map((lane) => ({ ...lane, ...defaultsOf(lane.kind), ...this.#changes.get(lane.name) }));
    return settled.sort((one, other) => place(one) - place(other));
  }

  /** The height of a lane in its unit. */
  spanOf(lane) {
    return lane.span ?? this.fitting.spanOf(lane);
  }

  change(lane, changes) {
    this.#changes.set(lane.name, { ...this.#changes.get(lane.name), ...changes });
    this.#save();
  }

  /** Makes the traces of `lanes` one step taller, or with `taller` false one step shorter. */
  stepGain(lanes, { taller }) {
    for (const lane of lanes) {
      const { smaller, larger } = spansAround(this.spanOf(lane));
      this.change(lane, { span: taller ? smaller : larger });
    }
  }

  /** Swaps a lane with the one above it (`by` is -1) or below it (1). */
  move(lanes, lane, by) {
    const names = lanes.map(({ name }) => name);
    const from = names.indexOf(lane.name);
    if (!names[from + by]) return;
    names[from] = names[from + by];
    names[from + by] = lane.name;
    const ofOtherRecordings = this.#order.filter((name) => !names.includes(name));
    this.#order = [...names, ...ofOtherRecordings];
    this.#save();
  }

  reset() {
    this.#order = [];
    this.#changes.clear();
    this.#save();
  }

  #save() {
    const stored = { version: VERSION, pageS: this.#pageS, order: this.#order, changes: [...this.#changes] };
    localStorage.setItem(STORAGE_KEY, JSON.stringify(stored));
    this.revision++;
    this.#onChange();
  }
}

function read() {
  try {
    return JSON.parse(localStorage.getItem(STORAGE_KEY));
  } catch {
    return null;
  }
}
