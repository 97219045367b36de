// What staff can do at a bed.

import { act } from "../api.js";
import { button, choice, el, show, textEntry } from "../dom.js";
import { ask } from "../question.js";
import { StageAlerts } from "./stagealerts.js";

const PAUSE_CHOICES = [5, 10, 15, 30, 60].map((minutes) => [minutes, `for ${minutes} min`]);
const END_QUESTION = "End this night? The bed goes to standby: nothing is recorded, and no alarm rings.";
const NEW_SLEEPER_ADVICE = "For a new sleeper, start the next night first.";
const NEXT_QUESTION = "End this night and start the next one now?";

export class Controls {
  #bed;
  #stageAlerts;
  #pauseMin = 10;
  #sleeper = null;
  #pauseRow = el("div", { class: "row" });
  #nightRow = el("div", { class: "pairs" });

  constructor(bed) {
    this.#bed = bed;
    this.#stageAlerts = new StageAlerts(bed);
    this.node = el(
      "div",
      { class: "stack" },
      this.#pauseRow,
      this.#nightRow,
      textEntry({ label: "Note", verb: "Add note", maxlength: 500 }, (text) => act(bed, "note", { text })),
      textEntry({ label: "Sleeper code", verb: "Set code", maxlength: 60 }, (code) => this.#setCode(code)),
      this.#stageAlerts.node,
    );
  }

  update(status) {
    const isBetweenNights = status.standby || status.ended;
    this.#sleeper = status.sleeper;
    this.#pauseRow.hidden = status.standby;
    show(this.#pauseRow, status.paused_s > 0, (isPaused) => this.#pauseControls(isPaused));
    show(this.#nightRow, [status.lights_off, status.out_of_bed, isBetweenNights], () => {
      if (!isBetweenNights) return this.#nightControls(status);
      return button("Start next night", () => act(this.#bed, "next_night"), { class: "primary" });
    });
    this.#stageAlerts.update(status);
  }

  async #setCode(code) {
    const isAnother = this.#sleeper && this.#sleeper !== code;
    const question = `This night has the code ${this.#sleeper}. Change it to ${code}? ${NEW_SLEEPER_ADVICE}`;
    if (isAnother && !(await ask(question, "Change the code"))) return null;
    return act(this.#bed, "sleeper", { code });
  }

  #pauseControls(isPaused) {
    const pause = (minutes) => act(this.#bed, "pause", { duration_s: 60 * minutes });
    if (isPaused) return button("Resume alarms", () => pause(0));
    const chooseLength = (minutes) => {
      this.#pauseMin = minutes;
    };
    return [
      button("Pause alarms", () => pause(this.#pauseMin)),
      choice(PAUSE_CHOICES, this.#pauseMin, chooseLength, { "aria-label": "Length of the pause" }),
    ];
  }

  #nightControls({ lights_off, out_of_bed }) {
    const lights = lights_off ? "on" : "off";
    const ifConfirmed = (question, verb, action) => async () => {
      if (await ask(question, verb)) act(this.#bed, action);
    };
    const moved = (state) => () => act(this.#bed, "out_of_bed", { state });
    return [
      button(`Lights ${lights}`, () => act(this.#bed, "lights", { state: lights })),
      out_of_bed ? button("Back in bed", moved("back"), { class: "primary" }) : button("Out of bed", moved("out")),
      button("End night", ifConfirmed(END_QUESTION, "End the night", "end_night")),
      button("Next night", ifConfirmed(NEXT_QUESTION, "Start the next night", "next_night")),
    ];
  }
}
