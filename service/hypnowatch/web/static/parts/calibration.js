// The biocalibration: what to ask the sleeper to do. One tap marks the start of a step in the night.

import { act } from "../api.js";
import { button, el, show } from "../dom.js";
import { clock } from "../format.js";

/** `needs` is the kind of channel in which the step shows. Steps without such a channel are left out. */
const STEPS = [
  { name: "Eyes closed", ask: "Close your eyes and lie still for 30 seconds.", needs: "eeg" },
  { name: "Eyes open", ask: "Open your eyes and look straight ahead for 30 seconds.", needs: "eeg" },
  { name: "Look left and right", ask: "Keep your head still. Look left and right five times.", needs: "eeg" },
  { name: "Look up and down", ask: "Keep your head still. Look up and down five times.", needs: "eeg" },
  { name: "Blink", ask: "Blink five times.", needs: "eeg" },
  { name: "Clench teeth", ask: "Clench your teeth for five seconds.", needs: "eeg" },
  { name: "Snore", ask: "Snore or hum for five seconds.", needs: "snore" },
  { name: "Breathe through nose", ask: "Breathe only through your nose for ten seconds.", needs: "airflow" },
  { name: "Breathe through mouth", ask: "Breathe only through your mouth for ten seconds.", needs: "airflow" },
  { name: "Hold breath", ask: "Breathe in, and hold your breath for ten seconds.", needs: "effort" },
  { name: "Flex left foot", ask: "Flex your left foot five times.", needs: "leg" },
  { name: "Flex right foot", ask: "Flex your right foot five times.", needs: "leg" },
];

export class Calibration {
  node = el("div", { class: "stack" });
  #bed;

  constructor(bed) {
    this.#bed = bed;
  }

  /** `layout` holds the channels that are arriving. Steps can be marked only with `canMark`. */
  update(night, layout, canMark) {
    const kinds = new Set(layout?.channels.map(({ kind }) => kind) ?? ["eeg"]);
    const marks = night.remarksOf("mark").filter(({ event }) => event.kind === "calibration");
    const steps = STEPS.filter(({ needs }) => kinds.has(needs)).map((step) => {
      const mark = marks.findLast(({ event }) => event.text === step.name);
      return { ...step, doneAt: mark && clock(night.started, mark.t, { seconds: true }) };
    });
    show(this.node, [steps, canMark], () => {
      const next = steps.find((step) => !step.doneAt);
      return [
        el("p", { class: "instruction" }, next ? `Say: “${next.ask}” Then tap the step.` : "All steps are marked."),
        el(
          "ol",
          { class: "steps" },
          steps.map((step) => this.#row(step, step === next, canMark)),
        ),
      ];
    });
  }

  #row({ name, doneAt }, isNext, canMark) {
    const mark = () => act(this.#bed, "calibration", { step: name });
    const tap = button(name, mark, { class: isNext && "primary", disabled: !canMark });
    return el("li", {}, tap, doneAt && el("span", { class: "ok" }, `✓ ${doneAt}`));
  }
}
