// What staff can do at a bed.

import { act } from "../api.js";
import { button, choice, el, show, textEntry } from "../dom.js";

const PAUSE_CHOICES = [5, 10, 15, 30, 60].map((minutes) => [minutes, `for ${minutes} min`]);
const END_QUESTION = "End this night? The bed goes to standby: nothing is recorded, and no alarm rings.";
const NEW_SLEEPER_ADVICE = "For a new sleeper, start the next night first.";
const NEXT_QUESTION = "End this night and start the next one now?";

export class Controls {
  #bed;
  #pauseMin = 10;
  #sleeper = null;
  #pauseRow = el("div", { class: "row" });
  #nightRow = el("div", { class: "row" });

  constructor(bed) {
    this.#bed = bed;
    this.node = el(
      "div",
      { class: "stack" },
      this.#pauseRow,
      this.#nightRow,
      textEntry({ label: "Note", verb: "Add note", maxlength: 500 }, (text) => act(bed, "note", { text })),
      textEntry({ label: "Sleeper code", verb: "Set code", maxlength: 60 }, (code) => this.#setCode(code)),
    );
  }

  update({ paused_s, lights_off, standby, ended, sleeper }) {
    this.#sleeper = sleeper;
    const isBetweenNights = standby || ended;
    this.#pauseRow.hidden = standby;
    show(this.#pauseRow, paused_s > 0, (isPaused) => this.#pauseControls(isPaused));
    show(this.#nightRow, [lights_off, isBetweenNights], () => this.#nightControls(lights_off, isBetweenNights));
  }

  #setCode(code) {
    const isAnother = this.#sleeper && this.#sleeper !== code;
    const question = `This night has the code ${this.#sleeper}. Change it to ${code}? ${NEW_SLEEPER_ADVICE}`;
    if (isAnother && !confirm(question)) return null;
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

  #nightControls(lightsAreOff, isBetweenNights) {
    if (isBetweenNights) return button("Start next night", () => act(this.#bed, "next_night"), { class: "primary" });
    const state = lightsAreOff ? "on" : "off";
    const ifConfirmed = (question, action) => () => {
      if (confirm(question)) act(this.#bed, action);
    };
    return [
      button(`Lights ${state}`, () => act(this.#bed, "lights", { state })),
      button("End night", ifConfirmed(END_QUESTION, "end_night")),
      button("Next night", ifConfirmed(NEXT_QUESTION, "next_night")),
    ];
  }
}
