// One signal as a line.

/**
 * Each column of pixels is drawn through its lowest and its highest value, so that EMG and spikes survive on a long
 * page. `x` maps seconds, and `y` a value, to CSS pixels. A missing value breaks the line.
 */
export function strokeSeries(pen, { startS, rateHz, values }, { fromS, toS, x, y, style }) {
  const first = Math.max(Math.floor((fromS - startS) * rateHz), 0);
  const stop = Math.min(Math.ceil((toS - startS) * rateHz) + 1, values.length);
  const left = x(startS);
  const pixelsPerSample = (x(startS + 1) - left) / rateHz;
  const samplesPerColumn = Math.max(1, 1 / (pixelsPerSample * devicePixelRatio));
  let isDrawing = false;
  const lineTo = (index) => {
    if (isDrawing) pen.lineTo(left + index * pixelsPerSample, y(values[index]));
    else pen.moveTo(left + index * pixelsPerSample, y(values[index]));
    isDrawing = true;
  };

  pen.beginPath();
  for (let edge = first; edge < stop; edge += samplesPerColumn) {
    const columnStop = Math.min(Math.floor(edge + samplesPerColumn), stop);
    let lowest = -1;
    let highest = -1;
    for (let index = Math.floor(edge); index < columnStop; index++) {
      const value = values[index];
      if (!Number.isFinite(value)) continue;
      if (lowest < 0 || value < values[lowest]) lowest = index;
      if (highest < 0 || value > values[highest]) highest = index;
    }
    if (lowest < 0) {
      isDrawing = false;
      continue;
    }
    lineTo(Math.min(lowest, highest));
    if (lowest !== highest) lineTo(Math.max(lowest, highest));
  }
  pen.strokeStyle = style;
  pen.lineJoin = "bevel";
  pen.stroke();
}
