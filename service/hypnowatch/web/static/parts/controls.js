// What staff can do at a bed.

import { act } from "../api.js";
import { button, choice, el, show, toast } from "../dom.js";

const PAUSES_MIN = [5, 10, 15, 30, 60];

export class Controls {
  #bed;
  #pauseMin = 10;
  #pause = el("div", { class: "row" });
  #night = el("div", { class: "row" });

  constructor(bed) {
    this.#bed = bed;
    this.node = el(
      "div",
      { class: "stack" },
      this.#pause,
      this.#night,
      this.#entry("Note", "Add note", 500, (text) => act(bed, "note", { text })),
      this.#entry("Sleeper code", "Set code", 60, (code) => act(bed, "sleeper", { code })),
    );
  }

  update({ paused_s, lights_off, ended }) {
    const bed = this.#bed;
    const lengths = PAUSES_MIN.map((minutes) => [minutes, `for ${minutes} min`]);
    show(this.#pause, paused_s > 0, (paused) => [
      button(paused ? "Resume alarms" : "Pause alarms", () => act(bed, "pause", { duration_s: paused ? 0 : 60 * this.#pauseMin })),
      !paused && choice(lengths, this.#pauseMin, (minutes) => (this.#pauseMin = minutes), { "aria-label": "Length of the pause" }),
    ]);
    const turn = (label, action, question) => button(label, () => (ended || confirm(question)) && act(bed, action));
    show(this.#night, [lights_off, ended], () => [
      !ended && button(lights_off ? "Lights on" : "Lights off", () => act(bed, "lights", { state: lights_off ? "on" : "off" })),
      !ended && turn("End night", "end_night", "End this night? Recording and alarms stop until the next begins."),
      turn(ended ? "Start next night" : "Next night", "next_night", "End this night and start the next at once?"),
    ]);
  }

  #entry(label, verb, maxlength, send) {
    const input = el("input", { "aria-label": label, placeholder: label, maxlength, required: true, autocomplete: "off" });
    const onsubmit = async (event) => {
      event.preventDefault();
      if (!(await send(input.value))) return;
      input.value = "";
      toast(`${label} saved.`);
    };
    return el("form", { onsubmit }, input, el("button", {}, verb));
  }
}
