// The EEG's spectrum for each epoch, on the hypnogram's axis.

import { clamp, range } from "../numbers.js";
import { needsPainting, nightAxis, prepare } from "./canvas.js";

const BINS = 60;
const TOP_HZ = 30;
const RANGE_DB = 35;
const PALETTE = [
  [13, 8, 60],
  [60, 60, 150],
  [35, 145, 140],
  [120, 200, 90],
  [253, 231, 60],
];
const SHADES = range(0, 256).map((shade) => {
  const place = (shade / 256) * (PALETTE.length - 1);
  const [darker, lighter] = PALETTE.slice(Math.floor(place));
  const rgb = darker.map((value, index) => value + (lighter[index] - value) * (place % 1));
  return [...rgb, 255];
});

export function drawSpectrogram(canvas, night) {
  if (!needsPainting(canvas, night.id, night.stages.length)) return;
  const { pen, width, height, colour } = prepare(canvas);
  pen.fillStyle = colour("faint");
  for (const hz of [0, 15, 30]) pen.fillText(`${hz} Hz`, 0, clamp(height * (1 - hz / TOP_HZ), 6, height - 6));

  const spectra = Array.from(night.stages, (event) => event?.spectrum_db ?? []);
  if (!spectra.some((spectrum) => spectrum.length)) return;
  const axis = nightAxis(spectra.length, width);
  pen.imageSmoothingEnabled = axis.step < 2; // wide epochs keep their edges
  pen.drawImage(picture(spectra), axis.left, 0, axis.step * spectra.length, height);
}

function picture(spectra) {
  // Amplifiers differ in gain, so each night sets its own scale.
  const peaksDb = spectra.filter((spectrum) => spectrum.length).map((spectrum) => Math.max(...spectrum));
  peaksDb.sort((one, other) => one - other);
  const brightestDb = peaksDb[Math.floor(0.6 * peaksDb.length)];

  const image = new ImageData(spectra.length, BINS);
  for (const [epoch, spectrum] of spectra.entries()) {
    for (const [bin, db] of spectrum.entries()) {
      const shade = clamp(Math.round(255 * (1 + (db - brightestDb) / RANGE_DB)), 0, 255);
      const pixel = (BINS - 1 - bin) * image.width + epoch;
      image.data.set(SHADES[shade], 4 * pixel);
    }
  }
  const canvas = new OffscreenCanvas(image.width, BINS);
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}
