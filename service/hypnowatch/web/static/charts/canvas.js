// What the charts share: a sharp canvas, the theme's colours, and the time axis of a night.

const painted = new WeakMap();
const LEFT = 46;

export function prepare(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const pixels = [Math.round(width * devicePixelRatio), Math.round(height * devicePixelRatio)];
  if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) [canvas.width, canvas.height] = pixels;
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "middle", textAlign: "left", globalAlpha: 1 });
  const [style, colours] = [getComputedStyle(canvas), {}];
  return { pen, width, height, colour: (name) => (colours[name] ??= style.getPropertyValue(`--${name}`) || style.color) };
}

/** Whether a canvas has to be painted again, because `state`, its size or the theme has changed. */
export function outdated(canvas, ...state) {
  const key = JSON.stringify([state, canvas.clientWidth, canvas.clientHeight, document.documentElement.dataset.theme]);
  return key !== painted.get(canvas) && Boolean(painted.set(canvas, key));
}

/** Grows by half hours, so that the hypnogram stands still between epochs. */
export function nightAxis(epochs, width) {
  const span = Math.ceil((epochs + 1) / 60) * 60;
  const step = (width - LEFT) / span;
  return { left: LEFT, span, step, x: (epoch) => LEFT + epoch * step, epochAt: (x) => Math.floor((x - LEFT) / step) };
}
