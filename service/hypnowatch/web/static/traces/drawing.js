// Draws a page of traces: the lanes, the time axis, and the stages, notes, marks and faults where they happened.

import { fill, prepare } from "../charts/canvas.js";
import { EPOCH_S, clock } from "../format.js";
import { clamp } from "../numbers.js";
import { strokeSeries } from "./line.js";
import { epochsIn } from "./samples.js";

const HEAD = 20;
const FOOT = 18;
const SLOW_WAVE_UV = 75;
const GRID_STEPS_S = [1, 5, 10, 30];
const LABEL_STEPS_S = [1, 2, 5, 10, 30, 60, 120];
const NUMBER_STEPS_S = [2, 5, 10, 30, 60];
const TEXT_ROW = 15;
const TEXT_ROWS = 4;
const MARK_COLOURS = {
  arousal: "W",
  artefact: "faint",
  gap: "faint",
  ocular: "eog",
  fault: "low",
  poor: "low",
  selection: "accent",
};

/** Where the labels end and the traces begin. */
export function gutterOf(width) {
  return width < 600 ? 58 : 82;
}

/**
 * `page.stretches` are drawn side by side: each covers `startS` to `stopS`, and `originS` is its time at the left edge.
 * A page in review has one. A live page has two, since new signal overwrites the old from left to right.
 */
export function drawPage(canvas, page) {
  const surface = prepare(canvas);
  const { pen, width, height, colour } = surface;
  const left = gutterOf(width);
  const pixelsPerS = (width - left) / page.lengthS;
  const lanes = stack(page.lanes, height);
  for (const lane of lanes) drawLabel(surface, lane, left);
  for (const stretch of page.stretches) {
    const x = (t) => left + (t - stretch.originS) * pixelsPerS;
    const view = { ...surface, ...stretch, x, pixelsPerS };
    pen.save();
    pen.beginPath();
    // On whole pixels: a clip with soft edges makes every line slow to draw.
    const from = Math.round(x(stretch.startS));
    pen.rect(from, 0, Math.round(x(stretch.stopS)) - from, height);
    pen.clip();
    drawTimeAxis(view, page.night.started);
    const marks = page.marks.filter((mark) => mark.stopS >= stretch.startS && mark.startS <= stretch.stopS);
    for (const lane of lanes) drawLane(view, lane, marks);
    drawMarks(view, marks);
    drawEpochs(view, page);
    pen.restore();
  }
  if (page.message) {
    pen.font = "14px system-ui, sans-serif";
    const x = (left + width - pen.measureText(page.message).width) / 2;
    drawCaption(surface, page.message, x, height / 2, colour("text"));
  }
}

/** The lanes with their places in pixels. */
function stack(lanes, height) {
  const unit = (height - HEAD - FOOT) / lanes.reduce((sum, lane) => sum + lane.height, 0);
  let bottom = HEAD;
  return lanes.map((lane) => {
    const pixels = lane.height * unit;
    bottom += pixels;
    return { ...lane, pixels, middle: bottom - pixels / 2 };
  });
}

function drawLabel({ pen, colour }, lane, left) {
  const hasTwoRows = lane.pixels >= 25 && !lane.showsNumbers;
  pen.font = "600 11px system-ui, sans-serif";
  pen.fillStyle = colour(lane.isBad ? "low" : lane.colour);
  pen.fillText(lane.label, 0, lane.middle - (hasTwoRows ? 5 : 0), left - 6);
  pen.font = "10px system-ui, sans-serif";
  pen.fillStyle = colour("faint");
  if (hasTwoRows) pen.fillText(withUnit(lane.span, lane.unit), 0, lane.middle + 7, left - 6);
}

export function withUnit(value, unit) {
  return `${value} ${unit === "uV" ? "µV" : unit}`.trim();
}

function drawTimeAxis(view, started) {
  const { pen, height, colour, x, pixelsPerS } = view;
  const gridS = GRID_STEPS_S.find((stepS) => stepS * pixelsPerS >= 18) ?? EPOCH_S;
  for (const t of multiples(gridS, view)) {
    const style = colour(t % EPOCH_S === 0 ? "edge" : "line");
    fill(pen, style, Math.round(x(t)), HEAD, 1, height - HEAD - FOOT);
  }
  const labelS = LABEL_STEPS_S.find((stepS) => stepS * pixelsPerS >= 90) ?? LABEL_STEPS_S.at(-1);
  pen.fillStyle = colour("faint");
  for (const t of multiples(labelS, view).filter((each) => each >= 0)) {
    pen.fillRect(Math.round(x(t)), height - FOOT, 1, 12);
    const time = clock(started, t, { seconds: true });
    if (fits(view, time, t)) pen.fillText(time, x(t) + 4, height - 7);
  }
}

/** A strip along the top with each epoch's stage, so that one can score with the traces filling the window. */
function drawEpochs({ pen, width, colour, x, pixelsPerS, startS, stopS }, { night, selectedEpoch }) {
  pen.clearRect(0, 0, width, HEAD - 3);
  pen.font = "600 11px system-ui, sans-serif";
  for (const epoch of epochsIn(startS, stopS).filter((each) => night.stages[each])) {
    const stage = night.stage(epoch);
    const style = colour(stage === "unknown" ? "faint" : stage);
    pen.globalAlpha = epoch === selectedEpoch ? 0.3 : 0.12;
    fill(pen, style, x(epoch * EPOCH_S) + 1, 0, EPOCH_S * pixelsPerS - 1, HEAD - 3);
    pen.globalAlpha = 1;
    const name = stage === "unknown" ? "?" : stage;
    const source = night.sourceOf(epoch);
    const hasRoom = EPOCH_S * pixelsPerS > 200;
    pen.fillStyle = style;
    pen.fillText(
      hasRoom ? `${name} (${source}), epoch ${epoch + 1}` : name,
      x(Math.max(epoch * EPOCH_S, startS)) + 6,
      9,
    );
  }
}

function drawLane(view, lane, marks) {
  const { pen, colour, x, startS, stopS } = view;
  const direction = lane.negativeUp ? 1 : -1;
  const pixelsPerUnit = (direction * lane.pixels) / lane.span;
  // Large waves may reach into the next lanes, as on paper. A bad lead must not hide its neighbours.
  const reach = lane.mayOverlap && !lane.isBad ? lane.pixels : lane.pixels / 2 - 1;
  const y = (value) => lane.middle + clamp((value - lane.centre) * pixelsPerUnit, -reach, reach);
  const stroke = (series, name) => strokeSeries(pen, series, { fromS: startS, toS: stopS, x, y, style: colour(name) });

  for (const mark of marks.filter(({ channel }) => lane.channels.includes(channel))) drawInLane(view, lane, mark);
  if (lane.kind === "eeg") drawGuides(view, lane.middle, (SLOW_WAVE_UV / 2) * pixelsPerUnit);
  pen.globalAlpha = lane.showsNumbers ? 0.5 : 1;
  stroke(lane.series, lane.cleaned ? "low" : lane.colour);
  pen.globalAlpha = 1;
  if (lane.cleaned) stroke(lane.cleaned, lane.colour);
  if (lane.showsNumbers) drawNumbers(view, lane);
}

function drawGuides({ pen, width, colour }, middle, offset) {
  pen.beginPath();
  for (const y of [middle - offset, middle + offset]) {
    pen.moveTo(0, Math.round(y) + 0.5);
    pen.lineTo(width, Math.round(y) + 0.5);
  }
  pen.strokeStyle = colour("guide");
  pen.setLineDash([2, 4]);
  pen.stroke();
  pen.setLineDash([]);
}

/** With `showsLowest`, each number is the lowest until the next, so that a long page hides no desaturation. */
function drawNumbers(view, { series, middle, unit, kind, showsLowest }) {
  const { pen, colour, x, pixelsPerS } = view;
  const stepS = NUMBER_STEPS_S.find((each) => each * pixelsPerS >= 70) ?? NUMBER_STEPS_S.at(-1);
  pen.font = "600 12px system-ui, sans-serif";
  for (const t of multiples(stepS, view)) {
    const first = Math.round((t - series.startS) * series.rateHz);
    const stretch = series.values.subarray(first, first + (showsLowest ? stepS * series.rateHz : 1));
    const value = stretch.reduce((lowest, each) => (each < lowest ? each : lowest), Infinity);
    if (!Number.isFinite(value)) continue;
    const number = Math.abs(value) < 10 ? Number(value.toPrecision(2)) : Math.round(value);
    const text = withUnit(number, kind === "position" ? "" : unit);
    if (fits(view, text, t)) drawCaption(view, text, x(t) + 2, middle, colour("text"));
  }
  pen.font = "10px system-ui, sans-serif";
}

/** A fault, or a wave that was detected, in the lane of its channel. */
function drawInLane(view, lane, mark) {
  const top = lane.middle - lane.pixels / 2;
  const style = shade(view, mark, top, lane.pixels);
  view.pen.fillStyle = style;
  view.pen.fillText(mark.text, view.x(Math.max(mark.startS, view.startS)) + 4, top + 7);
}

/** The marks that cross all lanes. Their texts take turns in a few rows, so that close ones can all be read. */
function drawMarks(view, marks) {
  const { pen, height, x, startS, stopS } = view;
  pen.font = "11px system-ui, sans-serif";
  const rowEnds = Array(TEXT_ROWS).fill(-Infinity);
  for (const mark of marks.filter(({ channel }) => !channel)) {
    const style = shade(view, mark, HEAD, height - HEAD - FOOT);
    const textWidth = pen.measureText(mark.text).width + 8;
    const leftmost = x(startS) + 1;
    const textX = Math.max(leftmost, Math.min(x(mark.startS) + 1, x(stopS) - textWidth));
    const row = rowEnds.findIndex((end) => end <= textX);
    if (row < 0 || !mark.text) continue;
    rowEnds[row] = textX + textWidth;
    drawCaption(view, mark.text, textX, HEAD + TEXT_ROW * (row + 0.5), style);
  }
}

/** Draws a mark's beginning and its length, and returns its colour. */
function shade({ pen, colour, x, startS, stopS }, mark, top, height) {
  const style = colour(MARK_COLOURS[mark.kind] ?? "accent");
  const from = x(Math.max(mark.startS, startS));
  const to = x(Math.min(mark.stopS, stopS));
  pen.globalAlpha = 0.14;
  fill(pen, style, from, top, to - from, height);
  pen.globalAlpha = 0.8;
  if (mark.startS >= startS) fill(pen, style, Math.round(from), top, 1, height);
  pen.globalAlpha = 1;
  return style;
}

/** Text on a patch of background, so that it can be read over a trace. */
function drawCaption({ pen, colour }, text, x, y, style) {
  pen.globalAlpha = 0.85;
  fill(pen, colour("card"), x, y - 7, pen.measureText(text).width + 6, 14);
  pen.globalAlpha = 1;
  pen.fillStyle = style;
  pen.fillText(text, x + 3, y + 0.5);
}

/** A number that is cut off at the end of a stretch would read as another. */
function fits({ pen, x, stopS }, text, t) {
  return x(t) + pen.measureText(text).width + 6 <= x(stopS);
}

function multiples(stepS, { startS, stopS }) {
  const times = [];
  for (let t = Math.ceil(startS / stepS) * stepS; t < stopS; t += stepS) times.push(t);
  return times;
}
