// The night so far, in the conventional order, on clock time.

import { EPOCH_S, clock, prepare } from "./canvas.js";

const ROWS = ["W", "R", "N1", "N2", "N3"];
const LEFT = 30;
const BOTTOM = 20;

export function drawHypnogram(canvas, stages, started) {
  const { pen, width, height, colour } = prepare(canvas);
  const epochs = Math.max(60, Math.ceil((stages.length + 1) / 60) * 60);
  const x = (epoch) => LEFT + ((width - LEFT) * epoch) / epochs;
  const y = (stage) => ((height - BOTTOM) * (ROWS.indexOf(stage) + 0.5)) / ROWS.length;

  for (const stage of ROWS) {
    pen.fillStyle = colour("line");
    pen.fillRect(LEFT, y(stage), width, 1);
    pen.fillStyle = colour("faint");
    pen.fillText(stage, 0, y(stage));
  }
  const step = [10, 20, 60, 120, 240, 480].find((every) => x(every) - LEFT > 70) ?? 960;
  for (let epoch = 0; started && epoch < epochs; epoch += step) {
    pen.fillText(clock(started, epoch * EPOCH_S), x(epoch), height - 7);
  }
  stages.forEach(({ stage }, epoch) => {
    const [left, span, before] = [x(epoch), x(1) - LEFT + 0.5, stages[epoch - 1]?.stage];
    if (!ROWS.includes(stage)) {
      pen.fillStyle = colour("line");
      pen.fillRect(left, 0, span, height - BOTTOM);
      return;
    }
    pen.fillStyle = colour("faint");
    if (ROWS.includes(before)) pen.fillRect(left, y(before), 1, y(stage) - y(before));
    pen.fillStyle = colour(stage);
    pen.fillRect(left, y(stage) - 3, span, 6);
  });
  canvas.setAttribute("aria-label", `Hypnogram of ${stages.length} epochs`);
}
