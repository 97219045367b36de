// The buttons that export a night.

import { apiUrl, explain, nightPath, request } from "../api.js";
import { button, el, toast } from "../dom.js";
import { range } from "../numbers.js";
import { ask } from "../question.js";

const FORMATS = [
  { suffix: "html", name: "Report", hasParts: false },
  { suffix: "csv", name: "Hypnogram CSV", hasParts: false },
  { suffix: "edf", name: "EDF+", hasParts: true },
  { suffix: "bdf", name: "BDF+", hasParts: true },
];

export function downloadButtons(night, parts) {
  return FORMATS.map(({ suffix, name, hasParts }) => {
    if (!hasParts || parts === 1) return button(name, () => download(night, suffix, 1));
    return range(1, parts + 1).map((part) => button(`${name} part ${part}`, () => download(night, suffix, part)));
  });
}

async function download(night, suffix, part) {
  const path = `${nightPath(night)}/export.${suffix}?part=${part}`;
  toast("Preparing the file.");
  try {
    const warnings = await warningsOf(path);
    if (warnings.length && !(await ask(warnings.join("\n"), "Download anyway"))) return;
    el("a", { href: apiUrl(path), download: "" }).click();
  } catch (error) {
    toast(`Not exported. ${explain(error)}`);
  }
}

/** Reads only the headers. The file may be too large for memory, so the browser then streams it to disk itself. */
async function warningsOf(path) {
  const controller = new AbortController();
  const reply = await request(path, { signal: controller.signal });
  controller.abort();
  return JSON.parse(reply.headers.get("X-Hypnowatch-Warnings"));
}
