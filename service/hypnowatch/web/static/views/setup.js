// The first run: pick a stream, check its channels against their traces, and name the bed.

import { Feed, get, post } from "../api.js";
import { prepare } from "../charts/canvas.js";
import { frameEnd, strokeTrace } from "../charts/traces.js";
import { address, button, card, choice, el, show, table } from "../dom.js";

const ROLES = [
  ["eeg", "EEG"],
  ["eog", "EOG"],
  ["emg", "EMG"],
  ["other", "Other"],
];
const [LOOK_EVERY_MS, PREVIEW_S, PREVIEW_UV] = [1500, 5, 300];
const NOTHING =
  "No LSL stream is visible yet. Start the amplifier's software; if it runs on another computer, check the firewall.";

export class SetupView {
  #context;
  #preview = null;
  #lookedAt = 0;
  #streams = el("div", {}, "Looking.");
  #form = el("div");
  node = el(
    "div",
    { class: "page narrow" },
    el("header", {}, el("h1", {}, "Add a bed")),
    card({ title: "1. Choose a stream" }, this.#streams),
    this.#form,
  );

  constructor(context) {
    this.#context = context;
  }

  async update() {
    if (Date.now() - this.#lookedAt < LOOK_EVERY_MS || !this.#context.ward.online) return;
    this.#lookedAt = Infinity;
    const streams = await get("setup/streams").catch(() => []);
    this.#lookedAt = Date.now();
    show(this.#streams, streams, () =>
      streams.length
        ? table(
            ["Stream", "Computer", "Signal", "Use"],
            streams.map((s) => this.#row(s)),
          )
        : NOTHING,
    );
  }

  close() {
    this.#preview?.close();
  }

  #row(stream) {
    const { name, host, rate_hz, channels, in_use, remarks } = stream;
    const use = in_use
      ? "In use"
      : channels.length
        ? button("Choose", () => this.#choose(stream), { "aria-label": `Choose ${name}` })
        : remarks;
    return [name, host, `${channels.length} channels at ${rate_hz} Hz`, use];
  }

  #choose(stream) {
    const changes = {};
    const change = (n, field, value) => (changes[n + 1] = { ...changes[n + 1], [field]: value });
    const canvases = stream.channels.map(({ label }) =>
      el("canvas", { class: "preview", role: "img", "aria-label": `Trace of ${label}` }),
    );
    const rows = stream.channels.map(({ label, role }, n) => [
      el("input", {
        value: label,
        size: 8,
        required: true,
        maxlength: 80,
        "aria-label": `Label of channel ${n + 1}`,
        onchange: (e) => change(n, "label", e.target.value),
      }),
      choice(ROLES, role, (chosen) => change(n, "role", chosen), { "aria-label": `Role of channel ${n + 1}` }),
      canvases[n],
    ]);
    const name = el("input", { value: `Bed ${this.#context.ward.beds.size + 1}`, required: true, maxlength: 120 });
    const onsubmit = async (event) => {
      event.preventDefault();
      // What the page shows is what is saved: a new label alone would have its role guessed anew.
      for (const [n, changed] of Object.entries(changes)) changed.role ??= stream.channels[n - 1].role;
      if (await post("setup/beds", { name: name.value, lsl: stream.name, lsl_host: stream.host, channels: changes })) {
        location.hash = address({ bed: name.value });
        this.#context.ward.refresh();
      }
    };
    const remarks = stream.remarks.map((remark) => el("p", { class: "faint" }, remark));
    this.#form.replaceChildren(
      el(
        "form",
        { class: "column", onsubmit },
        card(
          { title: "2. Check each channel's role" },
          remarks,
          table(["Label", "Role", `Last ${PREVIEW_S} s, ${PREVIEW_UV} µV high`], rows),
        ),
        card(
          { title: "3. Name the bed" },
          el(
            "div",
            { class: "row" },
            el("label", {}, "Name", name),
            el("button", { class: "primary" }, "Start monitoring"),
          ),
        ),
      ),
    );
    this.#form.querySelector("input").focus();
    this.#watch(stream, canvases);
  }

  #watch({ name, host }, canvases) {
    let frames = [];
    this.close();
    this.#preview = new Feed(
      () => `setup/preview?${new URLSearchParams({ lsl: name, host })}`,
      (frame) => {
        const oldest = frameEnd(frame) - PREVIEW_S;
        frames = [...frames.filter((old) => frameEnd(old) > oldest && old.t < frame.t), frame];
        canvases.forEach((canvas, channel) => {
          const { pen, width, height, colour } = prepare(canvas);
          const [x, y] = [(t) => (width * (t - oldest)) / PREVIEW_S, (uv) => height * (0.5 + uv / PREVIEW_UV)];
          strokeTrace(pen, frames, {
            x,
            y,
            oldest,
            value: (f, n) => f.filtered[channel]?.[n] ?? null,
            style: colour("eeg"),
          });
        });
      },
    );
  }
}
