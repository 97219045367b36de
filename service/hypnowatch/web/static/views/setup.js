// Adds or edits a bed: choose a stream, check its channels against their traces, and name the bed.

import { Feed, get, post, send } from "../api.js";
import { prepare } from "../charts/canvas.js";
import { address, button, card, choice, el, show, table } from "../dom.js";
import { ask } from "../question.js";
import { strokeSeries } from "../traces/line.js";
import { Samples } from "../traces/samples.js";

const ROLES = Object.entries({ eeg: "EEG", eog: "EOG", emg: "EMG", other: "Other" });
const LOOK_EVERY_MS = 1500;
const PREVIEW_S = 5;
const PREVIEW_UV = 300;
const NO_STREAM =
  "No LSL stream is visible yet. Start the amplifier's software. If it runs on another computer, check the firewall.";

export class SetupView {
  #ward;
  /** The name of the bed that is being edited, or null for a new one. */
  #bed;
  #preview = null;
  #lookedAt = 0;
  #isLooking = false;
  #streams = el("div", {}, "Looking.");
  #form = el("div");

  constructor({ ward }, bed = null) {
    this.#ward = ward;
    this.#bed = bed;
    const header = el(
      "header",
      {},
      el("h1", {}, bed ? `Edit ${bed}` : "Add a bed"),
      bed && button("Remove bed", () => this.#remove()),
    );
    const streams = card({ title: "1. Choose a stream" }, this.#streams);
    this.node = el("div", { class: "page narrow" }, header, streams, this.#form);
  }

  async update() {
    if (this.#isLooking || Date.now() - this.#lookedAt < LOOK_EVERY_MS || !this.#ward.online) return;
    this.#isLooking = true;
    const streams = await get("setup/streams").catch(() => []);
    this.#isLooking = false;
    this.#lookedAt = Date.now();
    show(this.#streams, streams, () => (streams.length ? this.#streamTable(streams) : NO_STREAM));
    const own = this.#bed && streams.find((stream) => stream.bed === this.#bed && stream.channels.length);
    if (own && !this.#preview && this.node.isConnected) this.#choose(own, { isByUser: false });
  }

  close() {
    this.#preview?.close();
  }

  get #bedPath() {
    return `setup/beds/${encodeURIComponent(this.#bed)}`;
  }

  #streamTable(streams) {
    const rows = streams.map((stream) => [
      stream.name,
      stream.host,
      `${stream.channels.length} channels at ${stream.rate_hz} Hz`,
      this.#useOf(stream),
    ]);
    return table(["Stream", "Computer", "Signal", "Use"], rows);
  }

  #useOf(stream) {
    if (stream.in_use && stream.bed !== this.#bed) return `In use at ${stream.bed}`;
    if (!stream.channels.length) return stream.remarks;
    return button("Choose", () => this.#choose(stream), { "aria-label": `Choose ${stream.name}` });
  }

  #choose(stream, { isByUser = true } = {}) {
    // By position from 1. Label and role are saved together, since a new label alone would have its role guessed again.
    const changes = { ...stream.changes };
    const canvases = [];
    const rows = stream.channels.map(({ label, role }, index) => {
      const position = index + 1;
      const change = (field, value) => {
        changes[position] = { label: label || undefined, role, ...changes[position], [field]: value };
      };
      const labelField = el("input", { value: label, size: 8, required: true, maxlength: 80 });
      labelField.ariaLabel = `Label of channel ${position}`;
      labelField.onchange = () => change("label", labelField.value);
      const roleField = choice(ROLES, role, (chosen) => change("role", chosen));
      roleField.ariaLabel = `Role of channel ${position}`;
      canvases[index] = el("canvas", { class: "preview", role: "img", "aria-label": `Trace of ${label}` });
      return [labelField, roleField, canvases[index]];
    });
    const nameField = el("input", { value: this.#bed ?? this.#freeName(), required: true, maxlength: 120 });
    const onsubmit = (event) => {
      event.preventDefault();
      this.#save({ name: nameField.value, lsl: stream.name, lsl_host: stream.host, channels: changes });
    };
    const remarks = stream.remarks.map((remark) => el("p", { class: "faint" }, remark));
    const channels = table(["Label", "Role", `Last ${PREVIEW_S} s, ${PREVIEW_UV} µV high`], rows);
    const submit = el("button", { class: "primary" }, this.#bed ? "Save changes" : "Start monitoring");
    const form = el(
      "form",
      { class: "column", onsubmit },
      card({ title: "2. Check each channel's role" }, remarks, channels),
      card({ title: "3. Name the bed" }, el("div", { class: "row" }, el("label", {}, "Name", nameField), submit)),
    );
    this.#form.replaceChildren(form);
    // A bed's own stream is chosen when the list arrives, which may be just as a key is pressed on another control.
    if (isByUser) form.querySelector("input").focus();
    this.#watch(stream, canvases);
  }

  #freeName() {
    let number = this.#ward.beds.size + 1;
    while (this.#ward.beds.has(`Bed ${number}`)) number++;
    return `Bed ${number}`;
  }

  async #save(bed) {
    const saved = await (this.#bed ? send("PUT", this.#bedPath, bed) : post("setup/beds", bed));
    if (saved) this.#leaveFor(address({ bed: bed.name }));
  }

  async #remove() {
    const question = `Remove ${this.#bed}? It is no longer watched. Its nights are kept.`;
    if (!(await ask(question, "Remove the bed"))) return;
    if (await send("DELETE", this.#bedPath)) this.#leaveFor("#beds");
  }

  #leaveFor(hash) {
    location.hash = hash;
    this.#ward.refresh();
  }

  #watch({ name, host }, canvases) {
    const samples = new Samples();
    const channels = canvases.map(() => ({}));
    const draw = (frame) => {
      samples.addLists({ ...frame, channels }, frame.filtered);
      for (const [column, canvas] of canvases.entries()) drawPreview(canvas, samples, column);
    };
    this.close();
    this.#preview = new Feed(() => `setup/preview?${new URLSearchParams({ lsl: name, host })}`, draw);
  }
}

function drawPreview(canvas, samples, column) {
  const { pen, width, height, colour } = prepare(canvas);
  const toS = samples.endS;
  const fromS = toS - PREVIEW_S;
  const series = samples.read(samples.layoutIn(fromS, toS), column, fromS, toS);
  const x = (t) => (width * (t - fromS)) / PREVIEW_S;
  const y = (uv) => height * (0.5 + uv / PREVIEW_UV);
  strokeSeries(pen, series, { fromS, toS, x, y, style: colour("eeg") });
}
