// Finds the next epoch that deserves a look.

import { EPOCH_S } from "../format.js";

/** `test` returns a function that says whether an epoch of the night is one. */
export const TARGETS = [
  { key: "d", name: "doubtful epoch", label: "Doubtful", test: (night) => (epoch) => night.isDoubtful(epoch) },
  { key: "c", name: "stage change", label: "Change", test: changesStage },
  { key: "m", name: "mark or note", label: "Mark", test: hasMark },
];

/** The nearest such epoch after `from`, or with `by` as -1 before it. Null if there is none. */
export function findEpoch(night, target, from, by) {
  const isOne = target.test(night);
  for (let epoch = from + by; epoch >= 0 && epoch < night.stages.length; epoch += by) {
    if (isOne(epoch)) return epoch;
  }
  return null;
}

function changesStage(night) {
  return (epoch) => epoch > 0 && night.stage(epoch) !== night.stage(epoch - 1);
}

function hasMark(night) {
  const remarks = ["mark", "note", "lights", "marker"].flatMap((type) => night.remarksOf(type));
  const epochs = new Set(remarks.map(({ t }) => Math.floor(t / EPOCH_S)));
  return (epoch) => epochs.has(epoch);
}
