// Asks before a step that is hard to undo. The browser's own confirm() would stop the page, and its alarms with it.

import { button, el } from "./dom.js";

let withdraw = null;

// An answer is about what was in view when the question was put.
addEventListener("hashchange", () => withdraw?.());

/** Resolves to whether the button labelled `verb` was pressed. The rest of the page stays in use meanwhile. */
export function ask(question, verb) {
  withdraw?.();
  return new Promise((resolve) => {
    const answer = (isAgreed) => {
      withdraw = null;
      dialog.close(); // which gives the focus back
      dialog.remove();
      resolve(isAgreed);
    };
    const decline = () => answer(false);
    const onkeydown = (event) => {
      event.stopPropagation(); // or the view would act on the key
      if (event.key === "Escape") decline();
    };
    const dialog = el(
      "dialog",
      { class: "card stack", "aria-labelledby": "question", onkeydown },
      el("p", { id: "question" }, question),
      el(
        "div",
        { class: "row" },
        button("Cancel", decline, { autofocus: true }),
        button(verb, () => answer(true), { class: "primary" }),
      ),
    );
    withdraw = decline;
    document.body.append(dialog);
    dialog.show();
  });
}
