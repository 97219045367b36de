// Each electrode's state, on a head map and in a list.

import { act } from "../api.js";
import { headMap } from "../charts/head.js";
import { el, quietButton, show } from "../dom.js";
import { leadState } from "./status.js";

export class Leads {
  #head = el("div");
  #list = el("ul", { class: "leads" });
  #withHum;
  node = el("div", {}, this.#head, this.#list);

  /** `withHum` also shows each lead's mains hum, and what to do about a lead that is not good. */
  constructor({ withHum = false } = {}) {
    this.#withHum = withHum;
  }

  update(bed, operator) {
    const states = bed.channels.map(({ label, state }) => ({ label, state }));
    show(this.#head, states, headMap);
    const rows = bed.channels.map((lead) => ({
      label: lead.label,
      state: lead.state,
      hum: this.#withHum && humText(lead),
      advice: this.#withHum && lead.advice,
    }));
    show(this.#list, [rows, operator], () => rows.map((row) => leadRow(bed.name, row, operator)));
  }
}

function humText({ hum_uv }) {
  return hum_uv == null ? "" : `hum ${Math.round(hum_uv)} µV`;
}

function leadRow(bed, { label, state, hum, advice }, operator) {
  const isUnused = state === "unused";
  const text = isUnused ? "Use again" : "Mark unused";
  const toggle = () => act(bed, "lead", { channel: label, used: isUnused });
  return el(
    "li",
    {},
    el("span", { class: "name" }, label),
    hum && el("span", { class: "faint" }, hum),
    el("span", { class: state }, leadState(state)),
    operator && quietButton(text, toggle, { "aria-label": `${text}: ${label}` }),
    advice && el("p", { class: "faint" }, advice),
  );
}
