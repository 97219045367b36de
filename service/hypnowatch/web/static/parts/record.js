// A night's record in words: its sleep figures, its log and its files.

import { apiUrl, get, request } from "../api.js";
import { button, el, show, toast } from "../dom.js";
import { clock, duration } from "../format.js";

const REFRESH_MS = 2000;
const LOG_ROWS = 200;
const FILES = { html: "Report", csv: "Hypnogram CSV", edf: "EDF+", bdf: "BDF+" };

export class Figures {
  node = el("dl", { class: "figures" });
  #asked = null;
  #busy = false;

  async update(night) {
    const wanted = `${night.id}/${night.revision}`;
    if (!night.stages.length) show(this.node, null, () => [el("dt", {}, "Time in bed"), el("dd", {}, "–")]);
    if (this.#busy || this.#asked === wanted || !night.stages.length) return;
    this.#busy = true;
    try {
      show(this.node, await get(`nights/${encodeURIComponent(night.id)}/figures`), figureRows);
    } catch {
      show(this.node, "failed", () => [el("dt", {}, "Figures"), el("dd", {}, "not available")]);
    }
    this.#asked = wanted;
    setTimeout(() => (this.#busy = false), REFRESH_MS);
  }
}

function figureRows(figures) {
  const { unknown, ...stages } = figures.stage_min;
  const rows = {
    "Time in bed": duration(figures.in_bed_min),
    "Total sleep": duration(figures.asleep_min),
    Efficiency: figures.efficiency_percent === null ? "–" : `${Math.round(figures.efficiency_percent)} %`,
    "Sleep latency": duration(figures.sleep_latency_min),
    "REM latency": duration(figures.rem_latency_min),
    "Wake after onset": duration(figures.wake_after_onset_min),
    ...Object.fromEntries(Object.entries(stages).slice(1).map(([stage, minutes]) => [stage, duration(minutes)])),
    Unknown: duration(unknown),
  };
  return Object.entries(rows).map(([name, value]) => [el("dt", {}, name), el("dd", {}, value)]);
}

export function logNode() {
  return el("div", { class: "scroll", tabindex: 0, role: "region", "aria-label": "Log entries" });
}

export function renderLog(node, night) {
  const rows = night.log.slice(-LOG_ROWS).reverse().map((entry) => [clock(night.started, entry.t, { seconds: true }), entry.text, outcome(entry)]);
  show(node, rows, () => {
    const cells = rows.map(([time, text, after]) => el("tr", {}, el("td", {}, time), el("td", {}, text, " ", el("span", { class: "faint" }, after))));
    return el("table", { class: "log" }, el("tbody", {}, cells));
  });
}

function outcome({ alarm, acknowledged }) {
  if (!alarm) return "";
  const end = alarm.state === "cleared" ? `over after ${Math.round(alarm.until - alarm.since)} s` : "open";
  return `(${[alarm.priority === "high" ? "urgent" : "low", acknowledged, end].filter(Boolean).join(", ")})`;
}

export function exportButtons(night, parts = 1) {
  return Object.entries(FILES).map(([suffix, name]) => {
    const count = suffix.endsWith("df") ? parts : 1;
    return Array.from({ length: count }, (_, n) => button(count > 1 ? `${name} part ${n + 1}` : name, () => download(night, suffix, n + 1)));
  });
}

/** Asks first for the headers alone, which carry the warnings. The browser then streams the file to disk. */
async function download(night, suffix, part) {
  const [path, enough] = [`nights/${encodeURIComponent(night)}/export.${suffix}?part=${part}`, new AbortController()];
  toast("Preparing the file.");
  try {
    const warnings = JSON.parse((await request(path, { signal: enough.signal })).headers.get("X-Hypnowatch-Warnings"));
    enough.abort();
    if (!warnings.length || confirm(`${warnings.join("\n")}\n\nDownload it all the same?`)) el("a", { href: apiUrl(path), download: "" }).click();
  } catch (error) {
    toast(`Not exported. ${error.message}`);
  }
}
