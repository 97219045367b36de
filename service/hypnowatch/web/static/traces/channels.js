// The table in which each channel's gain, filters, notch and place are set.

import { checkbox, choice, el, quietButton, table } from "../dom.js";
import { withUnit } from "./drawing.js";
import { fitsRate } from "./filters.js";

const HIGH_PASSES_HZ = [0.03, 0.1, 0.3, 0.5, 1, 5, 10];
const LOW_PASSES_HZ = [5, 15, 35, 70, 100];
const HEADINGS = ["Channel", "Lane height", "High-pass", "Low-pass", "Notch", "Place"];

export function channelTable(lanes, settings, rateHz) {
  const rows = lanes.map((lane) => {
    const set = (name) => (value) => settings.change(lane, { [name]: value });
    const named = (text) => ({ "aria-label": `${text}: ${lane.name}` });
    const gain = (sign, text, taller) => quietButton(sign, () => settings.stepGain([lane], { taller }), named(text));
    const move = (sign, text, by) => quietButton(sign, () => settings.move(lanes, lane, by), named(text));
    const lowPassesHz = LOW_PASSES_HZ.filter((hz) => fitsRate(hz, rateHz));
    const span = el("span", { class: "span" }, withUnit(settings.spanOf(lane), lane.unit));
    const shown = checkbox(!lane.hidden, (isShown) => settings.change(lane, { hidden: !isShown }), named("Show"));
    return [
      el("label", {}, shown, lane.label),
      [gain("−", "Less gain", false), span, gain("+", "More gain", true)],
      choice(edges(HIGH_PASSES_HZ), lane.highPassHz, set("highPassHz"), named("High-pass")),
      choice(edges(lowPassesHz), lane.lowPassHz, set("lowPassHz"), named("Low-pass")),
      checkbox(lane.notch, set("notch"), named("Notch")),
      [move("↑", "Move up", -1), move("↓", "Move down", 1)],
    ];
  });
  return [table(HEADINGS, rows), quietButton("Reset all channels", () => settings.reset())];
}

function edges(frequenciesHz) {
  return [[null, "Off"], ...frequenciesHz.map((hz) => [hz, `${hz} Hz`])];
}
