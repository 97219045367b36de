// How likely the stager found each stage, epoch by epoch, stacked on the hypnogram's axis.

import { fill, needsPainting, nightAxis, prepare } from "./canvas.js";

const TOP_TO_BOTTOM = ["W", "R", "N1", "N2", "N3"];

export function drawProbabilities(canvas, night) {
  if (!needsPainting(canvas, night.id, night.stages.length)) return;
  const { pen, width, height, colour } = prepare(canvas);
  const axis = nightAxis(night.stages.length, width);
  pen.fillStyle = colour("faint");
  pen.fillText("Likely", 0, height / 2);
  // Epochs are often narrower than a pixel. Whole pixels keep the colours clean.
  const edge = (epoch) => Math.round(axis.x(epoch) * devicePixelRatio) / devicePixelRatio;
  for (const [epoch, event] of night.stages.entries()) {
    let shareAbove = 0;
    for (const stage of TOP_TO_BOTTOM) {
      const top = Math.round(shareAbove * height);
      shareAbove += event?.probabilities?.[stage] ?? 0;
      fill(pen, colour(stage), edge(epoch), top, edge(epoch + 1) - edge(epoch), Math.round(shareAbove * height) - top);
    }
  }
}
