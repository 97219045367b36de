// Arithmetic that JavaScript lacks.

export function clamp(value, lowest, highest) {
  return Math.max(lowest, Math.min(value, highest));
}

/** The whole numbers from `first` up to, but not including, `stop`. */
export function range(first, stop) {
  return Array.from({ length: Math.max(stop - first, 0) }, (_, index) => first + index);
}
