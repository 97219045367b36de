// The night's stages in the conventional order, on clock time, with the machine's confidence beneath.

import { EPOCH_S, clock } from "../format.js";
import { confidence } from "../night.js";
import { nightAxis, outdated, prepare } from "./canvas.js";

const ROWS = ["W", "R", "N1", "N2", "N3"];
const [AXIS, BAND] = [18, 22];
export const LEGEND = "Hatched: unknown. Grey: no signal. Faint: warming up. Dotted line: lights. Dot: corrected.";

export function drawHypnogram(canvas, night, selected = null) {
  if (!outdated(canvas, night.id, night.revision, selected)) return;
  const { pen, width, height, colour } = prepare(canvas);
  const axis = nightAxis(night.stages.length, width);
  const stages = Array.from(night.stages, (_, epoch) => night.stage(epoch));
  const [rows, floor] = [rowsFor(stages), height - AXIS - BAND];
  const y = (stage) => ((floor - 4) * (rows.indexOf(stage) + 0.5)) / rows.length;

  for (const stage of rows) {
    fill(pen, colour("line"), axis.left, Math.round(y(stage)), width, 1);
    pen.fillStyle = colour("faint");
    pen.fillText(stage, 0, y(stage));
  }
  pen.fillText("Sure", 0, floor + BAND / 2);
  drawClock(pen, axis, night.started, height);
  for (const [since, until] of night.gaps) {
    if (until) fill(pen, colour("line"), axis.x(since / EPOCH_S), 0, Math.max(1, ((until - since) / EPOCH_S) * axis.step), floor);
  }
  stages.forEach((stage, epoch) => {
    const [x, span, machine] = [axis.x(epoch), axis.step + 0.4, night.stages[epoch]];
    if (stage === "unknown") return fill(pen, hatch(pen, colour("edge")), x, 0, Math.max(span, 2), floor);
    if (rows.includes(stages[epoch - 1])) fill(pen, colour("edge"), x, y(stages[epoch - 1]), 1, y(stage) - y(stages[epoch - 1]));
    fill(pen, colour("edge"), x, floor + BAND, span, -(BAND - 4) * (confidence(machine) ?? 0));
    pen.globalAlpha = machine?.warming_up && !night.corrections.has(epoch) ? 0.55 : 1;
    fill(pen, colour(stage), x, y(stage) - 3, span, 6);
    pen.globalAlpha = 1;
    if (night.corrections.has(epoch)) fill(pen, colour("text"), x + span / 2 - 1.5, y(stage) - 9, 3, 3);
  });
  for (const { t } of night.lights) {
    for (let top = 0; top < floor; top += 6) fill(pen, colour("text"), axis.x(t / EPOCH_S), top, 1, 2);
  }
  if (selected !== null) {
    pen.strokeStyle = colour("text");
    pen.strokeRect(axis.x(selected) - 1, 0.5, axis.step + 2, floor + BAND);
  }
}

/** The epoch under a click, or null. */
export function epochAt(event, night) {
  const epoch = nightAxis(night.stages.length, event.target.clientWidth).epochAt(event.offsetX);
  return night.stages.length ? Math.max(0, Math.min(epoch, night.stages.length - 1)) : null;
}

/** A tile's hypnogram, from runs of `[stage, epochs]`. */
export function drawSmallHypnogram(canvas, runs) {
  if (!outdated(canvas, runs)) return;
  const { pen, width, height, colour } = prepare(canvas);
  const rows = rowsFor(runs.map(([stage]) => stage));
  const step = width / Math.max(60, runs.reduce((sum, [, epochs]) => sum + epochs, 0));
  const y = (stage) => (height * (rows.indexOf(stage) + 0.5)) / rows.length;
  let x = 0;
  runs.forEach(([stage, epochs], n) => {
    const before = runs[n - 1]?.[0];
    if (stage === "unknown") fill(pen, hatch(pen, colour("edge")), x, 0, epochs * step, height);
    else {
      if (rows.includes(before)) fill(pen, colour("line"), x, y(before), 1, y(stage) - y(before));
      fill(pen, colour(stage), x, y(stage) - 2, Math.max(1, epochs * step), 4);
    }
    x += epochs * step;
  });
}

/** A stager that merges two stages gets a row of its own for them. */
function rowsFor(stages) {
  const merged = [...new Set(stages)].filter((stage) => stage !== "unknown" && !ROWS.includes(stage));
  return [...ROWS.slice(0, 2), ...merged, ...ROWS.slice(2)];
}

function drawClock(pen, axis, started, height) {
  if (!started) return;
  const everyS = 60 * ([5, 10, 30, 60, 120, 240].find((minutes) => 2 * minutes * axis.step > 60) ?? 480);
  const start = new Date(started);
  const pastS = (3600 * start.getHours() + 60 * start.getMinutes() + start.getSeconds()) % everyS;
  for (let t = (everyS - pastS) % everyS; axis.x(t / EPOCH_S) < axis.x(axis.span) - 32; t += everyS) {
    pen.fillRect(axis.x(t / EPOCH_S), height - AXIS, 1, 12);
    pen.fillText(clock(started, t), axis.x(t / EPOCH_S) + 4, height - 8);
  }
}

function fill(pen, style, ...box) {
  pen.fillStyle = style;
  pen.fillRect(...box);
}

const hatches = new Map();

function hatch(pen, colour) {
  if (!hatches.has(colour)) {
    const tile = Object.assign(document.createElement("canvas"), { width: 5, height: 5 });
    for (let n = 0; n < 5; n++) fill(tile.getContext("2d"), colour, n, 4 - n, 1, 1);
    hatches.set(colour, pen.createPattern(tile, "repeat"));
  }
  return hatches.get(colour);
}
