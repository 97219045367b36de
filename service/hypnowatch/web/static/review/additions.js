// The card with which a reviewer adds to the record: marks, lights, notes and the sleeper's code.

import { button, card, el, show, textEntry, toast } from "../dom.js";
import { EPOCH_S, clock } from "../format.js";

export class Additions {
  #editor;
  #selection;
  #epoch;
  #place = el("p", { class: "faint" });

  /** `epoch` returns the epoch under review, which an addition is about while nothing is selected. */
  constructor(editor, selection, epoch) {
    this.#editor = editor;
    this.#selection = selection;
    this.#epoch = epoch;
    const moveLights = (state) => this.#add({ action: "lights", state, at_s: this.#stretch().startS });
    const addNote = (text) => this.#add({ action: "note", text, at_s: this.#stretch().startS });
    const setCode = (code) => this.#add({ action: "sleeper", code });
    const buttons = el(
      "div",
      { class: "pairs" },
      button("Arousal", () => this.mark("arousal"), { title: "Key: A" }),
      button("Artefact", () => this.mark("artefact"), { title: "Key: X" }),
      button("Lights off here", () => moveLights("off")),
      button("Lights on here", () => moveLights("on")),
    );
    const note = textEntry({ label: "Note", verb: "Add note", maxlength: 500 }, addNote);
    const code = textEntry({ label: "Sleeper code", verb: "Set code", maxlength: 60 }, setCode);
    this.node = card({ title: "Add to the record" }, el("div", { class: "stack" }, this.#place, buttons, note, code));
  }

  update(night) {
    show(this.#place, describe(this.#selection.mark, night), (text) => text);
  }

  mark(kind) {
    const { startS, stopS } = this.#stretch();
    if (stopS === startS) {
      toast(`Drag across the ${kind} first.`);
      return;
    }
    this.#add({ action: "mark", kind, at_s: startS, duration_s: stopS - startS });
    this.#selection.clear();
  }

  #add(edit) {
    return this.#editor.add(this.#epoch(), edit);
  }

  #stretch() {
    return this.#selection.mark ?? { startS: this.#epoch() * EPOCH_S, stopS: (this.#epoch() + 1) * EPOCH_S };
  }
}

function describe(selected, night) {
  if (!selected) return "For this epoch. Click or drag on the traces to be more exact.";
  const lengthS = selected.stopS - selected.startS;
  const time = clock(night.started, selected.startS, { seconds: true });
  return lengthS > 0 ? `From ${time}, for ${lengthS.toFixed(1)} s.` : `At ${time}.`;
}
