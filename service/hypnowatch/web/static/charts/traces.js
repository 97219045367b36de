// Signals against time, negative up as on every polygraph.

import { needsPainting, prepare } from "./canvas.js";

const [LEFT, RIGHT, FOOT] = [64, 4, 18];
const ERASED = 0.02;

export function frameEnd(frame) {
  return frame.t + (frame.filtered[0]?.length ?? 0) / frame.rate_hz;
}

/** With `sweep`, new signal overwrites the old from left to right, so that nothing moves while it is being read. */
export function drawTraces(canvas, frames, { rowUv, windowS, overlay = false, sweep = false, marks = [] }) {
  const last = frames.at(-1);
  if (!needsPainting(canvas, last?.t, last?.channels, rowUv, windowS, overlay, marks.at(-1)?.seq)) return;
  const { pen, width, height, colour } = prepare(canvas);
  pen.fillStyle = colour("faint");
  if (!last?.channels.length)
    return pen.fillText(last ? "No signal was recorded here." : "No signal yet.", LEFT, height / 2);
  const [row, perS] = [(height - FOOT) / last.channels.length, (width - LEFT - RIGHT) / windowS];
  const oldest = sweep ? frameEnd(last) - windowS * (1 - ERASED) : last.t;
  const x = (t) => LEFT + perS * (sweep ? t % windowS : t - oldest);

  drawGrid(pen, { width, height, perS, windowS, row, rowUv, colour });
  for (const { start_s, end_s, kinds } of marks.filter(
    (mark) => mark.start_s >= oldest && mark.end_s <= frameEnd(last),
  )) {
    pen.fillStyle = colour("eog");
    pen.fillText(kinds.join(", ").replaceAll("_", " "), x(start_s) + 2, 12, (end_s - start_s) * perS - 4);
    pen.fillRect(x(start_s), 2, (end_s - start_s) * perS - 2, 2);
  }
  last.channels.forEach(({ label, role }, channel) => {
    const y = (uv) => row * (channel + 0.5 + Math.max(-1.5, Math.min(1.5, uv / rowUv)));
    const trace = (name, value) => strokeTrace(pen, frames, { x, y, oldest, value, style: colour(name) });
    const cleaned = (frame, n) => (frame.cleaned ?? frame.filtered)[channel][n];
    pen.fillStyle = colour("faint");
    pen.fillText(label, 0, y(0), LEFT - 6);
    // Where a lead is bad there is nothing cleaned, and what it does is shown all the same.
    trace("low", (frame, n) =>
      (overlay && role === "eeg") || cleaned(frame, n) === null ? frame.filtered[channel][n] : null,
    );
    trace(role, cleaned);
  });
}

/** Each column of pixels is drawn through its lowest and its highest value, so no peak is lost and nothing aliases. */
export function strokeTrace(pen, frames, { x, y, oldest, value, style }) {
  let [column, low, high, down] = [null, 0, 0, false];
  const flush = (continues) => {
    if (column !== null) {
      pen[down ? "lineTo" : "moveTo"](column / devicePixelRatio, y(low.at < high.at ? low.uv : high.uv));
      pen.lineTo((column + 0.5) / devicePixelRatio, y(low.at < high.at ? high.uv : low.uv));
    }
    [down, column] = [continues && column !== null, null];
  };
  pen.beginPath();
  frames.forEach((frame, index) => {
    if (index && frame.t - frameEnd(frames[index - 1]) > 0.1) flush(false);
    for (let n = 0; n < frame.filtered[0].length; n++) {
      const [at, uv] = [frame.t + n / frame.rate_hz, value(frame, n)];
      if (uv === null || at < oldest) {
        flush(false);
        continue;
      }
      const pixel = Math.floor(x(at) * devicePixelRatio);
      if (pixel !== column) {
        flush(pixel > column);
        [column, low, high] = [pixel, { at, uv }, { at, uv }];
      } else if (uv < low.uv) low = { at, uv };
      else if (uv > high.uv) high = { at, uv };
    }
  });
  flush(false);
  Object.assign(pen, { strokeStyle: style, lineJoin: "bevel" });
  pen.stroke();
}

function drawGrid(pen, { width, height, perS, windowS, row, rowUv, colour }) {
  pen.fillStyle = colour("line");
  for (let s = 0; s <= windowS; s += perS < 20 ? 5 : 1) pen.fillRect(Math.round(LEFT + s * perS), 0, 1, height - FOOT);
  const [barUv, right] = [rowUv / 2, width - RIGHT];
  pen.fillStyle = colour("text");
  pen.fillRect(right - perS, height - 2, perS, 2);
  pen.fillRect(right - 2, height - row / 2, 2, row / 2);
  pen.textAlign = "right";
  pen.fillText(`1 s, ${barUv} µV, negative up`, right - perS - 8, height - 6);
  pen.textAlign = "left";
}
