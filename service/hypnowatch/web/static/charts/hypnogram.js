// The night's stages in the conventional order, on clock time.

import { EPOCH_S, clock } from "../format.js";
import { clamp } from "../numbers.js";
import { fill, needsPainting, nightAxis, prepare } from "./canvas.js";

const ROWS = ["W", "R", "N1", "N2", "N3"];
const CLOCK_HEIGHT = 18;
const TICKS_MIN = [5, 10, 30, 60, 120, 240];
const TICK_WIDTH = 60;
const hatchPatterns = new Map();

export function drawHypnogram(canvas, night, selected = null) {
  if (!needsPainting(canvas, night.id, night.revision, selected)) return;
  const surface = prepare(canvas);
  const { pen, width, height, colour } = surface;
  const axis = nightAxis(night.stages.length, width);
  const stages = Array.from(night.stages, (_, epoch) => night.stage(epoch));
  const rows = rowsFor(stages);
  const bottom = height - CLOCK_HEIGHT;
  const y = (stage) => 3 + ((bottom - 3) * (rows.indexOf(stage) + 0.5)) / rows.length;

  for (const stage of rows) {
    fill(pen, colour("line"), axis.left, Math.round(y(stage)), width, 1);
    pen.fillStyle = colour("faint");
    pen.fillText(stage, 0, y(stage));
  }
  drawClock(surface, axis, night.started);
  for (const { kind, since, until } of night.alarms.map(({ latest }) => latest)) {
    if (kind !== "signal_lost" || !until) continue;
    const gapWidth = ((until - since) / EPOCH_S) * axis.step;
    fill(pen, colour("line"), axis.x(since / EPOCH_S), 0, Math.max(1, gapWidth), bottom);
  }
  const epochWidth = axis.step + 0.4; // neighbours overlap, or a seam would show between them
  for (const [epoch, stage] of stages.entries()) {
    const x = axis.x(epoch);
    if (stage === "unknown") {
      fill(pen, hatch(surface), x, 0, Math.max(epochWidth, 2), bottom);
      continue;
    }
    const previous = stages[epoch - 1];
    if (rows.includes(previous)) fill(pen, colour("edge"), x, y(previous), 1, y(stage) - y(previous));
    const isCorrected = night.corrections.has(epoch);
    pen.globalAlpha = night.stages[epoch]?.warming_up && !isCorrected && !night.final ? 0.55 : 1;
    fill(pen, colour(stage), x, y(stage) - 3, epochWidth, 6);
    pen.globalAlpha = 1;
    if (isCorrected) fill(pen, colour("text"), x + epochWidth / 2 - 1.5, y(stage) - 8, 3, 3);
    if (night.final && night.isDoubtful(epoch)) drawRing(surface, x + epochWidth / 2, y(stage) - 7);
  }
  for (const t of night.lightsS) {
    for (let top = 0; top < bottom; top += 6) fill(pen, colour("text"), axis.x(t / EPOCH_S), top, 1, 2);
  }
  if (selected !== null) {
    pen.strokeStyle = colour("text");
    pen.strokeRect(axis.x(selected) - 1, 0.5, axis.step + 2, bottom);
  }
}

/** The epoch under a click. */
export function epochAt(event, night) {
  const epochs = night.stages.length;
  const axis = nightAxis(epochs, event.target.clientWidth);
  return clamp(axis.epochAt(event.offsetX), 0, epochs - 1);
}

/** A tile's hypnogram, from runs of `[stage, epochs]`. */
export function drawSmallHypnogram(canvas, runs) {
  if (!needsPainting(canvas, runs)) return;
  const surface = prepare(canvas);
  const { pen, width, height, colour } = surface;
  const rows = rowsFor(runs.map(([stage]) => stage));
  const total = runs.reduce((sum, [, epochs]) => sum + epochs, 0);
  const step = width / Math.max(60, total);
  const y = (stage) => (height * (rows.indexOf(stage) + 0.5)) / rows.length;
  let x = 0;
  let previous = null;
  for (const [stage, epochs] of runs) {
    if (stage === "unknown") {
      fill(pen, hatch(surface), x, 0, epochs * step, height);
    } else {
      if (rows.includes(previous)) fill(pen, colour("line"), x, y(previous), 1, y(stage) - y(previous));
      fill(pen, colour(stage), x, y(stage) - 2, Math.max(1, epochs * step), 4);
    }
    x += epochs * step;
    previous = stage;
  }
}

/** A stager that merges two stages gets a row of its own for them. */
function rowsFor(stages) {
  const merged = [...new Set(stages)].filter((stage) => stage !== "unknown" && !ROWS.includes(stage));
  return [...ROWS.slice(0, 2), ...merged, ...ROWS.slice(2)];
}

function drawClock({ pen, width, height }, axis, started) {
  if (!started) return;
  const hasRoom = (minutes) => ((60 * minutes) / EPOCH_S) * axis.step > TICK_WIDTH;
  const everyS = 60 * (TICKS_MIN.find(hasRoom) ?? 480);
  const start = new Date(started);
  const startOfDayS = 3600 * start.getHours() + 60 * start.getMinutes() + start.getSeconds();
  const firstS = (everyS - (startOfDayS % everyS)) % everyS;
  for (let t = firstS; axis.x(t / EPOCH_S) < width - 36; t += everyS) {
    const x = axis.x(t / EPOCH_S);
    pen.fillRect(x, height - CLOCK_HEIGHT, 1, 12);
    pen.fillText(clock(started, t), x + 4, height - 8);
  }
}

function drawRing({ pen, colour }, x, y) {
  pen.beginPath();
  pen.arc(x, y, 2, 0, 2 * Math.PI);
  pen.strokeStyle = colour("low");
  pen.stroke();
}

function hatch({ pen, colour }) {
  const ink = colour("edge");
  if (!hatchPatterns.has(ink)) {
    const tile = new OffscreenCanvas(5, 5);
    for (let x = 0; x < 5; x++) fill(tile.getContext("2d"), ink, x, 4 - x, 1, 1);
    hatchPatterns.set(ink, pen.createPattern(tile, "repeat"));
  }
  return hatchPatterns.get(ink);
}
