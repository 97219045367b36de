// The head from above, nose up, showing which electrode to fix.

import { el } from "../dom.js";
import { isFault } from "../parts/status.js";

const RADIUS = 78;
const FRONT = { FP: 0.85, AF: 0.64, F: 0.43, FC: 0.21, FT: 0.21, C: 0, T: 0, CP: -0.21, TP: -0.21, P: -0.43, PO: -0.64, O: -0.85 };
const ALIASES = { T3: "T7", T4: "T8", T5: "P7", T6: "P8", A1: "M1", A2: "M2", LOC: "E1", ROC: "E2", SUBMENTAL: "CHIN" };
const OFF_SCALP = { M1: [-1.18, -0.15], M2: [1.18, -0.15], E1: [-0.55, 1.12], E2: [0.55, 1.12], CHIN: [0, 1.38] };

/** Returns null if no label names a place on the head. */
export function headMap(leads) {
  const sites = new Map();
  for (const { label, state } of leads) {
    for (const name of electrodes(label)) sites.set(name, [...(sites.get(name) ?? []), state]);
  }
  if (!sites.size) return null;
  const states = [...sites].map(([name, uses]) => [name, siteState(uses)]);
  const toFix = states.filter(([, state]) => state === "fix").map(([name]) => name);
  const size = sites.size > 24 ? 8 : 13;
  return el(
    "svg",
    { class: "head", viewBox: "-115 -128 230 214", role: "img", "aria-label": `Head map: ${toFix.length ? `fix ${toFix.join(", ")}` : "no electrode to fix"}` },
    el("circle", { class: "outline", r: RADIUS }),
    el("path", { class: "outline", d: "M-9-77 0-90 9-77" }),
    states.map(([name, state]) => {
      const [x, y] = place(name);
      return el(
        "g",
        { class: state, transform: `translate(${RADIUS * x} ${-RADIUS * y})` },
        el("circle", { r: state === "fix" ? 14 : size }),
        (size > 8 || state === "fix") && el("text", {}, name.replace("FP", "Fp").replace("Z", "z").replace("CHIN", "Chin")),
        state === "fix" && el("text", { class: "mark", x: 18, y: -14 }, "✕"),
      );
    }),
  );
}

/** An electrode is suspected only when every lead that uses it is bad, which clears a shared reference. */
function siteState(uses) {
  const watched = uses.filter((state) => state !== "unused");
  if (!watched.length) return "unused";
  if (watched.includes("ok")) return "ok";
  return watched.some(isFault) ? "fix" : "unknown";
}

function electrodes(label) {
  const words = label.toUpperCase().replace(/([0-9Z])([AM][12])\b/, "$1 $2").replace(/CHIN\d*/g, "CHIN").split(/[^A-Z0-9]+/);
  return [...new Set(words.map((word) => ALIASES[word] ?? word))].filter(place);
}

function place(name) {
  if (Object.hasOwn(OFF_SCALP, name)) return OFF_SCALP[name];
  const [, row, side] = /^([A-Z]{1,2}?)(Z|10|[1-9])$/.exec(name) ?? [];
  if (!Object.hasOwn(FRONT, row)) return null;
  const steps = side === "Z" ? 0 : Math.ceil(side / 2) * (side % 2 ? -1 : 1);
  const y = FRONT[row];
  return [Math.abs(y) > 0.8 ? 0.3 * Math.sign(steps) : 0.225 * steps * Math.sqrt(1 - y * y), y];
}
