// The display's filters: second-order Butterworth edges and mains notches. They are causal, as on a polygraph.

/** A filter is run this long before the page begins. By then a high-pass at 0.1 Hz has settled to about 1 %. */
export const SETTLE_S = 10;

const MAINS_HZ = [50, 60];
const NOTCH_WIDTH_HZ = 3;
const LONGEST_BRIDGED_HOLE_S = 0.25;

/** Whether a filter's edge lies safely below half the rate. */
export function fitsRate(hz, rateHz) {
  return hz < 0.45 * rateHz;
}

/** Filters a series in place. An edge of null is no filter. Holes stay holes. */
export function applyFilters({ values, rateHz }, { highPassHz, lowPassHz, notch }) {
  const sections = [];
  if (highPassHz) sections.push(highPass(highPassHz, rateHz));
  if (lowPassHz && fitsRate(lowPassHz, rateHz)) sections.push(lowPass(lowPassHz, rateHz));
  if (notch) sections.push(...mainsNotches(rateHz));
  for (const section of sections) runSection(values, section, LONGEST_BRIDGED_HOLE_S * rateHz);
}

function highPass(hz, rateHz) {
  const { scale, a1, a2 } = butterworthPoles(hz, rateHz);
  return { b0: scale, b1: -2 * scale, b2: scale, a1, a2 };
}

function lowPass(hz, rateHz) {
  const { warped, scale, a1, a2 } = butterworthPoles(hz, rateHz);
  const b0 = scale * warped ** 2;
  return { b0, b1: 2 * b0, b2: b0, a1, a2 };
}

function butterworthPoles(hz, rateHz) {
  const warped = Math.tan((Math.PI * hz) / rateHz);
  const scale = 1 / (1 + Math.SQRT2 * warped + warped ** 2);
  return { warped, scale, a1: 2 * (warped ** 2 - 1) * scale, a2: (1 - Math.SQRT2 * warped + warped ** 2) * scale };
}

/** Each is placed where the hum lands after sampling: 60 Hz sampled at 100 Hz is at 40. */
function mainsNotches(rateHz) {
  const gain = 1 / (1 + Math.tan((Math.PI * NOTCH_WIDTH_HZ) / rateHz));
  const aliasesHz = MAINS_HZ.map((hz) => Math.abs(hz - rateHz * Math.round(hz / rateHz)));
  return aliasesHz
    .filter((hz) => hz > NOTCH_WIDTH_HZ && hz < rateHz / 2 - 1)
    .map((hz) => {
      const b1 = -2 * gain * Math.cos((2 * Math.PI * hz) / rateHz);
      return { b0: gain, b1, b2: gain, a1: b1, a2: 2 * gain - 1 };
    });
}

/** At the start and after a long hole, it acts as if the value had always been there: an offset causes no swing. */
function runSection(values, { b0, b1, b2, a1, a2 }, longestBridged) {
  const gainAtDc = (b0 + b1 + b2) / (1 + a1 + a2);
  let missing = Infinity;
  let input = 0;
  let state1 = 0;
  let state2 = 0;
  for (let index = 0; index < values.length; index++) {
    const isPresent = Number.isFinite(values[index]);
    if (isPresent) {
      input = values[index];
      if (missing > longestBridged) {
        state1 = (gainAtDc - b0) * input;
        state2 = (b2 - a2 * gainAtDc) * input;
      }
    }
    missing = isPresent ? 0 : missing + 1;
    const output = b0 * input + state1;
    state1 = b1 * input - a1 * output + state2;
    state2 = b2 * input - a2 * output;
    values[index] = isPresent ? output : NaN;
  }
}
