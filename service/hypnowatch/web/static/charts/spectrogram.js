// The EEG's spectrum for each epoch, on the hypnogram's axis.

import { nightAxis, outdated, prepare } from "./canvas.js";

const [BINS, TOP_HZ, RANGE_DB] = [60, 30, 35];
const PALETTE = [[13, 8, 60], [60, 60, 150], [35, 145, 140], [120, 200, 90], [253, 231, 60]];
const SHADES = Array.from({ length: 256 }, (_, shade) => {
  const place = (shade / 256) * (PALETTE.length - 1);
  const [from, to] = PALETTE.slice(Math.floor(place));
  return [...from.map((value, n) => value + (to[n] - value) * (place % 1)), 255];
});

export function drawSpectrogram(canvas, night) {
  if (!outdated(canvas, night.id, night.stages.length)) return;
  const { pen, width, height, colour } = prepare(canvas);
  const axis = nightAxis(night.stages.length, width);
  pen.fillStyle = colour("faint");
  for (const hz of [0, 10, 20, 30]) pen.fillText(`${hz} Hz`, 0, Math.max(6, Math.min(height - 6, height * (1 - hz / TOP_HZ))));

  const peaks = night.stages.flatMap(({ spectrum_db }) => (spectrum_db ? [Math.max(...spectrum_db)] : [])).sort((a, b) => a - b);
  if (!peaks.length) return;
  const topDb = peaks[Math.floor(0.6 * peaks.length)]; // amplifiers differ in gain, so the night sets its own scale
  const image = new ImageData(night.stages.length, BINS);
  night.stages.forEach(({ spectrum_db = [] }, epoch) => {
    spectrum_db.forEach((db, bin) => {
      const shade = Math.max(0, Math.min(255, Math.round(255 * (1 + (db - topDb) / RANGE_DB))));
      image.data.set(SHADES[shade], 4 * ((BINS - 1 - bin) * image.width + epoch));
    });
  });
  const picture = Object.assign(document.createElement("canvas"), { width: image.width, height: BINS });
  picture.getContext("2d").putImageData(image, 0, 0);
  pen.drawImage(picture, axis.left, 0, axis.step * image.width, height);
}
