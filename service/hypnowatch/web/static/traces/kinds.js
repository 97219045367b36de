// How each kind of channel is shown until the user says otherwise. The filters are those of the AASM's manual.

/**
 * `span` is the height of the lane in the channel's unit, or null to fit it to the signal.
 * `top` is the value at the top of the lane, for a channel whose level has a meaning.
 * `height` is relative to the other lanes.
 */
const PLAIN = {
  highPassHz: null,
  lowPassHz: null,
  notch: false,
  span: null,
  hidden: false,
  height: 1,
  colour: "sensor",
};
const ELECTRODE = { ...PLAIN, notch: true, negativeUp: true };
const MUSCLE = { ...ELECTRODE, highPassHz: 10, lowPassHz: 100, span: 30, colour: "emg" };
const BREATHING = { ...PLAIN, highPassHz: 0.1, lowPassHz: 15, colour: "breathing" };
const NUMBER = { ...PLAIN, showsNumbers: true, height: 0.8 };

/** In the order of the lanes. */
const KINDS = {
  eeg: { ...ELECTRODE, highPassHz: 0.3, lowPassHz: 35, span: 150, mayOverlap: true, height: 1.4, colour: "eeg" },
  eog: { ...ELECTRODE, highPassHz: 0.3, lowPassHz: 35, span: 200, mayOverlap: true, height: 1.3, colour: "eog" },
  emg: { ...MUSCLE, height: 1.2 },
  ecg: { ...PLAIN, highPassHz: 0.3, lowPassHz: 70, notch: true, colour: "ecg" },
  leg: { ...MUSCLE, span: 100, height: 0.8 },
  snore: { ...BREATHING, highPassHz: 10, lowPassHz: 100, comesInBursts: true, height: 0.8 },
  airflow: BREATHING,
  effort: BREATHING,
  pleth: { ...PLAIN, highPassHz: 0.3, lowPassHz: 15, colour: "ecg" },
  spo2: { ...NUMBER, span: 30, top: 100, showsLowest: true },
  pulse: { ...NUMBER, span: 100, top: 130 },
  position: NUMBER,
  other: PLAIN,
  device: { ...PLAIN, hidden: true },
};

export function defaultsOf(kind) {
  return KINDS[known(kind)];
}

export function rankOf(kind) {
  return Object.keys(KINDS).indexOf(known(kind));
}

function known(kind) {
  return Object.hasOwn(KINDS, kind) ? kind : "other";
}
