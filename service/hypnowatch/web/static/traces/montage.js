// The lanes to draw from a recording's channels, for the reference that the user has chosen.

import { rankOf } from "./kinds.js";

export const AS_STAGED = "As staged";
const AS_RECORDED = "As recorded";
const MASTOIDS_OF = { M1: ["M1"], M2: ["M2"], "M1+M2": ["M1", "M2"] };

/** The references that would change something. A stream that was referenced by its sender may offer none. */
export function referencesOf({ signals, channels }) {
  const canBeChanged = signals.some(({ mastoids }) => "M1" in mastoids && "M2" in mastoids);
  const leads = channels.filter(({ role }) => role !== "other");
  const isDerived = signals.length !== leads.length || signals.some(({ reference }) => reference !== null);
  const others = [...(canBeChanged ? Object.keys(MASTOIDS_OF) : []), ...(isDerived ? [AS_RECORDED] : [])];
  return others.length ? [AS_STAGED, ...others] : [];
}

/**
 * A lane shows the column `active` less the mean of the columns `references`. A reference of null is the electrode
 * that the amplifier records against, which is zero. `name` stays the same whatever the reference.
 *
 * `failed` holds the labels of the channels that cannot be used. A mastoid among them is replaced by the other, and the
 * lane's `replaced` then says so.
 */
export function lanesOf(layout, reference, failed) {
  const recorded = layout.channels.map((channel, column) => recordedLane(channel, column));
  const sensors = recorded.filter(({ active }) => layout.channels[active].role === "other");
  const derived = layout.signals.map((signal) => derivedLane(signal, layout, reference, failed));
  const lanes = reference === AS_RECORDED ? recorded : [...derived, ...sensors];
  return lanes.sort((one, other) => rankOf(one.kind) - rankOf(other.kind));
}

/** The labels of the mastoids that the stager did without, going by the names of the signals that it used. */
export function mastoidsReplaced(layout, stagedLabels) {
  const isReplaced = ({ label, site, mastoids, reference }) => {
    const others = Object.keys(mastoids).filter((mastoid) => mastoids[mastoid] !== reference);
    return !stagedLabels.includes(label) && others.some((other) => stagedLabels.includes(`${site}-${other}`));
  };
  const referenced = layout.signals.filter(({ reference }) => reference !== null);
  return referenced.filter(isReplaced).map(({ reference }) => layout.channels[reference].label);
}

/** The labels of the recorded channels that a lane is made of. */
export function channelsOf(lane, layout) {
  const columns = [lane.active, ...lane.references].filter((column) => column !== null);
  return columns.map((column) => layout.channels[column].label);
}

/** A lane's samples, unfiltered. */
export function readLane(samples, layout, lane, startS, stopS) {
  const series = samples.read(layout, lane.active, startS, stopS);
  for (const column of lane.references.filter((reference) => reference !== null)) {
    const { values } = samples.read(layout, column, startS, stopS);
    for (let index = 0; index < values.length; index++) series.values[index] -= values[index] / lane.references.length;
  }
  return series;
}

function recordedLane({ label, kind, unit }, column) {
  return { name: label, label, kind, unit, active: column, references: [] };
}

function derivedLane(signal, layout, reference, failed) {
  const lane = { ...recordedLane(layout.channels[signal.active], signal.active), name: signal.label };
  const against = (mastoids) => ({
    ...lane,
    label: `${signal.site}-${mastoids.join("+")}`,
    references: mastoids.map((mastoid) => signal.mastoids[mastoid]),
  });
  const chosen = MASTOIDS_OF[reference];
  if (chosen?.every((mastoid) => mastoid in signal.mastoids)) return against(chosen);

  const hasFailed = (column) => column !== null && failed.has(layout.channels[column].label);
  const mastoids = Object.keys(signal.mastoids);
  const lost = mastoids.find((mastoid) => signal.mastoids[mastoid] === signal.reference && hasFailed(signal.reference));
  const spare = mastoids.find((mastoid) => !hasFailed(signal.mastoids[mastoid]));
  if (lost && spare)
    return { ...against([spare]), replaced: `${lost} cannot be used here, so its leads are shown against ${spare}.` };
  return { ...lane, label: signal.label, references: signal.reference === null ? [] : [signal.reference] };
}
