// The head from above, nose up, showing which electrode to fix.

import { el } from "../dom.js";
import { isFault } from "../night.js";

const RADIUS = 78;
const MOST_NAMED = 24;
/** How far each row of the 10-10 system lies towards the nose, in radii. */
const ROW_HEIGHTS = {
  FP: 0.85,
  AF: 0.64,
  F: 0.43,
  FC: 0.21,
  FT: 0.21,
  C: 0,
  T: 0,
  CP: -0.21,
  TP: -0.21,
  P: -0.43,
  PO: -0.64,
  O: -0.85,
};
const ALIASES = { T3: "T7", T4: "T8", T5: "P7", T6: "P8", A1: "M1", A2: "M2", LOC: "E1", ROC: "E2", SUBMENTAL: "CHIN" };
const OFF_SCALP = { M1: [-1.18, -0.15], M2: [1.18, -0.15], E1: [-0.55, 1.12], E2: [0.55, 1.12], CHIN: [0, 1.38] };

/** Returns null if no label names a place on the head. */
export function headMap(leads) {
  const leadStates = new Map();
  for (const { label, state } of leads) {
    for (const name of electrodesOf(label)) leadStates.set(name, [...(leadStates.get(name) ?? []), state]);
  }
  if (!leadStates.size) return null;
  const electrodes = [...leadStates].map(([name, states]) => ({ name, state: electrodeState(states) }));
  const toFix = electrodes.filter(({ state }) => state === "fix").map(({ name }) => name);
  const summary = toFix.length ? `fix ${toFix.join(", ")}` : "no electrode to fix";
  const isCrowded = electrodes.length > MOST_NAMED;
  return el(
    "svg",
    { class: "head", viewBox: "-115 -128 230 214", role: "img", "aria-label": `Head map: ${summary}` },
    el("circle", { class: "outline", r: RADIUS }),
    el("path", { class: "outline", d: "M-9-77 0-90 9-77" }),
    electrodes.map((electrode) => symbol(electrode, isCrowded)),
  );
}

function symbol({ name, state }, isCrowded) {
  const [x, y] = position(name);
  const isSmall = isCrowded && state !== "fix";
  const spelt = name.replace("FP", "Fp").replace("Z", "z").replace("CHIN", "Chin");
  return el(
    "g",
    { class: state, transform: `translate(${RADIUS * x} ${-RADIUS * y})` },
    el("circle", { r: isSmall ? 8 : 13 }),
    !isSmall && el("text", {}, spelt),
    state === "fix" && el("text", { class: "mark", x: 18, y: -14 }, "✕"),
  );
}

/** An electrode is suspected only when every lead that uses it is bad, so one good lead clears a shared reference. */
function electrodeState(leadStates) {
  const watched = leadStates.filter((state) => state !== "unused");
  if (!watched.length) return "unused";
  if (watched.includes("ok")) return "ok";
  if (watched.includes("poor")) return "poor";
  return watched.some(isFault) ? "fix" : "unknown";
}

function electrodesOf(label) {
  const spaced = label.toUpperCase().replace(/([0-9Z])([AM][12])\b/, "$1 $2");
  const words = spaced.replace(/CHIN\d*/g, "CHIN").split(/[^A-Z0-9]+/);
  const names = new Set(words.map((word) => ALIASES[word] ?? word));
  return [...names].filter(position);
}

/** As `[x, y]` in radii from the centre, or null if the name is no electrode's. */
function position(name) {
  if (Object.hasOwn(OFF_SCALP, name)) return OFF_SCALP[name];
  const [, row, number] = /^([A-Z]{1,2}?)(Z|10|[1-9])$/.exec(name) ?? [];
  if (!Object.hasOwn(ROW_HEIGHTS, row)) return null;
  const y = ROW_HEIGHTS[row];
  if (number === "Z") return [0, y];
  const side = number % 2 ? -1 : 1;
  const isFirstOrLastRow = Math.abs(y) > 0.8;
  if (isFirstOrLastRow) return [0.3 * side, y];
  const stepsFromMidline = Math.ceil(number / 2);
  return [0.225 * side * stepsFromMidline * Math.sqrt(1 - y * y), y];
}
