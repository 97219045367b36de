// What the charts share: a sharp canvas, the theme's colours, and the time axis of a night.

const AXIS_LEFT = 46;
const AXIS_GROWS_BY_EPOCHS = 60;
const paintedStates = new WeakMap();

/** Clears a canvas. Returns its pen and size in CSS pixels, and `colour`, which looks up a colour of the theme. */
export function prepare(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const pixelWidth = Math.round(width * devicePixelRatio);
  const pixelHeight = Math.round(height * devicePixelRatio);
  if (canvas.width !== pixelWidth) canvas.width = pixelWidth;
  if (canvas.height !== pixelHeight) canvas.height = pixelHeight;
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.font = "11px system-ui, sans-serif";
  pen.textBaseline = "middle";
  pen.textAlign = "left";
  pen.globalAlpha = 1;
  const style = getComputedStyle(canvas);
  const colours = {};
  const colour = (name) => {
    colours[name] ??= style.getPropertyValue(`--${name}`) || style.color;
    return colours[name];
  };
  return { pen, width, height, colour };
}

/** Whether `state`, the canvas's size or the theme has changed since the last call for this canvas. */
export function needsPainting(canvas, ...state) {
  const key = JSON.stringify([state, canvas.clientWidth, canvas.clientHeight, document.documentElement.dataset.theme]);
  if (key === paintedStates.get(canvas)) return false;
  paintedStates.set(canvas, key);
  return canvas.clientWidth > 0;
}

export function fill(pen, style, x, y, width, height) {
  pen.fillStyle = style;
  pen.fillRect(x, y, width, height);
}

/** It grows by half hours, so that the hypnogram stands still between epochs. */
export function nightAxis(epochs, width) {
  const span = Math.ceil((epochs + 1) / AXIS_GROWS_BY_EPOCHS) * AXIS_GROWS_BY_EPOCHS;
  const step = (width - AXIS_LEFT) / span;
  return {
    left: AXIS_LEFT,
    span,
    step,
    x: (epoch) => AXIS_LEFT + epoch * step,
    epochAt: (x) => Math.floor((x - AXIS_LEFT) / step),
  };
}
