// The height of a lane in its channel's unit: round values for it, and fitting it to a sensor whose scale is unknown.

import { EPOCH_S } from "../format.js";

/** Spans go up in these steps through each power of ten. */
const STEPS = [1, 1.5, 2, 3, 5, 7];
const FITTED_PAGES = 12;
const SHRINKS_BELOW_SHARE = 0.4;
const MOST_SORTED = 2000;

/**
 * Fits each lane to the usual size of its signal on the last pages seen. Fitting each page by itself would blow an
 * apnoea up to the size of normal breathing, and let one movement shrink the breathing to a line.
 */
export class SpanFitting {
  /** By the lane's name: its `span`, and the signal's `sizes` by the epoch in which a page began. */
  #lanes = new Map();

  spanOf({ name }) {
    return this.#lanes.get(name)?.span || 1;
  }

  see({ name, comesInBursts }, startS, values) {
    if (!this.#lanes.has(name)) this.#lanes.set(name, { span: 0, sizes: new Map() });
    const lane = this.#lanes.get(name);
    const [low, high] = quantiles(values, [0.002, 0.998]);
    if (high === low) return;
    lane.sizes.set(Math.floor(startS / EPOCH_S), high - low);
    if (lane.sizes.size > FITTED_PAGES) lane.sizes.delete(lane.sizes.keys().next().value);
    const [usual] = quantiles([...lane.sizes.values()], [comesInBursts ? 0.99 : 0.5]);
    if (usual > lane.span || usual < SHRINKS_BELOW_SHARE * lane.span) lane.span = spansAround(usual).larger;
  }
}

/** The nearest round spans below and above a value. */
export function spansAround(value) {
  const power = Math.floor(Math.log10(value));
  const spans = [power - 1, power, power + 1].flatMap((each) => STEPS.map((step) => Number(`${step}e${each}`)));
  return { smaller: spans.findLast((span) => span < value), larger: spans.find((span) => span > value) };
}

/** Of the values that are present. A long signal is judged by an even sample of them. */
export function quantiles(values, shares) {
  const stride = Math.ceil(values.length / MOST_SORTED);
  const present = [];
  for (let index = 0; index < values.length; index += stride) {
    if (Number.isFinite(values[index])) present.push(values[index]);
  }
  const sorted = Float64Array.from(present).sort();
  return shares.map((share) => sorted[Math.floor(share * sorted.length)] ?? 0);
}
