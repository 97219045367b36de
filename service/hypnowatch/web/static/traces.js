// The last half minute of each signal.

import { prepare } from "./canvas.js";

const WINDOW_S = 30;
const ROW_UV = 200;
const LEFT = 70;

export class Traces {
  #frames = [];

  add(frame) {
    const last = this.#frames.at(-1);
    const continues = last && frame.t > last.t && JSON.stringify(frame.channels) === JSON.stringify(last.channels);
    this.#frames = [...(continues ? this.#frames.filter((old) => end(old) > end(frame) - WINDOW_S) : []), frame];
  }

  draw(canvas) {
    const { pen, width, height, colour } = prepare(canvas);
    const last = this.#frames.at(-1);
    if (!last) return;
    const row = height / last.channels.length;
    const x = (t) => width - ((end(last) - t) * (width - LEFT)) / WINDOW_S;
    last.channels.forEach(({ label }, channel) => {
      const y = (uv) => row * (channel + 0.5 + uv / ROW_UV); // negative is up, as on every polygraph
      pen.fillStyle = colour("faint");
      pen.fillText(label, 0, y(0), LEFT - 6);
      pen.strokeStyle = colour("trace");
      this.#stroke(pen, x, y, (frame, n) => frame.cleaned[channel][n]);
      pen.strokeStyle = colour("low");
      this.#stroke(pen, x, y, (frame, n) => (frame.cleaned[channel][n] === null ? frame.filtered[channel][n] : null));
    });
  }

  #stroke(pen, x, y, value) {
    let down = false;
    pen.beginPath();
    for (const frame of this.#frames) {
      for (let n = 0; n < frame.cleaned[0].length; n++) {
        const [left, uv] = [x(frame.t + n / frame.rate_hz), value(frame, n)];
        const visible = uv !== null && left >= LEFT;
        if (visible) pen[down ? "lineTo" : "moveTo"](left, y(Math.max(-ROW_UV, Math.min(ROW_UV, uv))));
        down = visible;
      }
    }
    pen.stroke();
  }
}

function end(frame) {
  return frame.t + frame.cleaned[0].length / frame.rate_hz;
}
