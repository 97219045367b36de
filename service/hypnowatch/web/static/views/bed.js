// One bed, live.

import { Feed, act } from "../api.js";
import { headMap } from "../charts/head.js";
import { LEGEND, drawHypnogram, epochAt } from "../charts/hypnogram.js";
import { drawSpectrogram } from "../charts/spectrogram.js";
import { address, button, card, el, show } from "../dom.js";
import { Night } from "../night.js";
import { renderAlarms } from "../parts/alarms.js";
import { Controls } from "../parts/controls.js";
import { Figures } from "../parts/figures.js";
import { Log } from "../parts/log.js";
import { Signals } from "../parts/signals.js";
import { bigStage, leadState, stageNow, tag, tagsOf, trusted } from "../parts/status.js";

export class BedView {
  #context;
  #name;
  #night;
  #events;
  #signals;
  #controls;
  #actions;
  #figures = new Figures();
  #header = el("header");
  #message = el("p", { class: "banner" });
  #hypnogram = el("canvas", {
    class: "hypnogram",
    role: "img",
    onclick: (event) => this.#review(epochAt(event, this.#night)),
  });
  #spectrogram = el("canvas", { class: "spectrogram", role: "img", "aria-label": "Spectrogram of the EEG" });
  #stage = el("div");
  #alarms = el("ul", { class: "stack", "aria-live": "assertive" });
  #head = el("div");
  #leads = el("ul", { class: "leads" });
  #log = new Log();

  constructor(context, name) {
    this.#context = context;
    this.#name = name;
    this.#night = new Night(context.ward.beds.get(name).night);
    this.#signals = new Signals(name, context.redraw);
    this.#controls = new Controls(name);
    this.#actions = card({ title: "Actions" }, this.#controls.node);
    const charts = [
      card({ title: "Hypnogram" }, this.#hypnogram, this.#spectrogram, el("p", { class: "legend" }, LEGEND)),
      this.#signals.node,
      card({ title: "Log", classes: "last" }, this.#log.node),
    ];
    const side = [
      card({ title: "Stage", classes: "first" }, this.#stage),
      card({ title: "Alarms", classes: "first" }, this.#alarms),
      card({ title: "Leads" }, this.#head, this.#leads),
      this.#actions,
      card({ title: "Sleep so far" }, this.#figures.node),
    ];
    const columns = [charts, side].map((cards) => el("div", { class: "column" }, cards));
    this.node = el("div", { class: "page" }, this.#header, this.#message, el("div", { class: "split" }, columns));
    const path = () => `events?${new URLSearchParams({ bed: name, night: this.#night.id, after: this.#night.seq })}`;
    this.#events = new Feed(path, (event) => context.redraw(this.#night.add(event)));
  }

  update() {
    const { ward } = this.#context;
    const bed = trusted(ward.beds.get(this.#name), ward.online);
    if (bed.night !== this.#night.id) {
      this.#night = new Night(bed.night);
      this.#events.reopen();
    }
    const [night, operator] = [this.#night, ward.operator];
    this.node.classList.toggle("stale", bed.state !== "live");
    show(this.#header, [tagsOf(bed), night.id, night.started], ([tags]) => [
      el("h1", {}, bed.name),
      tags.map(tag),
      el(
        "div",
        {},
        night.started && el("a", { class: "button", href: address({ night: night.id }) }, "Review and export"),
      ),
    ]);
    this.#message.textContent = bed.state === "live" ? "" : (bed.message ?? "");
    this.#message.hidden = !this.#message.textContent;
    const latest = bed.stage && night.stages.at(-1)?.seq > bed.stage.seq ? night.stages.at(-1) : bed.stage; // events come first
    show(this.#stage, [stageNow({ ...bed, stage: latest }), latest?.channels], ([{ name, detail }, channels]) => [
      bigStage(name),
      el("p", {}, detail),
      channels && el("p", { class: "faint" }, `From ${channels.join(", ")}`),
    ]);
    renderAlarms(this.#alarms, bed.alarms, { whenNone: ward.online ? "None" : "Not known" });
    show(this.#head, bed.channels, headMap);
    show(this.#leads, [bed.channels, operator], () => bed.channels.map((lead) => this.#leadRow(lead, operator)));
    this.#actions.hidden = !operator;
    this.#controls.update(bed);
    this.#hypnogram.setAttribute("aria-label", `Hypnogram of ${night.stages.length} epochs`);
    drawHypnogram(this.#hypnogram, night);
    drawSpectrogram(this.#spectrogram, night);
    this.#signals.update(night);
    this.#log.update(night);
    if (ward.online) this.#figures.update(night);
  }

  reconnect() {
    for (const feed of [this.#events, this.#signals.feed]) feed.reopen();
  }

  close() {
    for (const feed of [this.#events, this.#signals.feed]) feed.close();
  }

  #leadRow({ label, state }, operator) {
    const used = state === "unused";
    const text = used ? "Use again" : "Mark unused";
    const toggle = button(text, () => act(this.#name, "lead", { channel: label, used }), {
      class: "quiet",
      "aria-label": `${text}: ${label}`,
    });
    return el("li", {}, label, el("span", { class: state }, leadState(state)), operator && toggle);
  }

  #review(epoch) {
    if (epoch !== null) location.hash = address({ night: this.#night.id, epoch });
  }
}
