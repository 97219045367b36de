// The moment that was clicked, or the stretch that was dragged, on the traces.

const SHORTEST_DRAG_PX = 5;

export class Selection {
  /** As `{ kind, startS, stopS, text }`, ready to be drawn, or null. */
  mark = null;
  #onChange;

  /** `timeAt` gives the time of the night under a pointer. */
  constructor(canvas, timeAt, onChange) {
    this.#onChange = onChange;
    let press = null;
    const extend = (event) => {
      if (!press) return;
      const isDrag = Math.abs(event.clientX - press.clientX) >= SHORTEST_DRAG_PX;
      const times = [timeAt(press), timeAt(isDrag ? event : press)];
      this.mark = { kind: "selection", startS: Math.min(...times), stopS: Math.max(...times), text: "" };
      onChange();
    };
    canvas.addEventListener("pointerdown", (event) => {
      if (event.button !== 0) return;
      press = { clientX: event.clientX };
      canvas.setPointerCapture(event.pointerId);
    });
    canvas.addEventListener("pointermove", extend);
    canvas.addEventListener("pointerup", (event) => {
      extend(event);
      press = null;
    });
    // A finger that scrolls the page selects nothing.
    canvas.addEventListener("pointercancel", () => {
      press = null;
      this.clear();
    });
  }

  clear() {
    this.mark = null;
    this.#onChange();
  }
}
