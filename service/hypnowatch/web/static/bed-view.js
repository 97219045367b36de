// One bed: its stage, leads, alarms, hypnogram and traces.

import { Feed } from "./api.js";
import { card, el, show } from "./dom.js";
import { drawHypnogram } from "./hypnogram.js";
import { Traces } from "./traces.js";

export class BedView {
  #traces = new Traces();
  #feed;
  #parts = {
    header: el("header"),
    banner: el("p", { class: "banner", role: "status" }),
    hypnogram: el("canvas", { class: "hypnogram", role: "img" }),
    traces: el("canvas", { class: "traces", role: "img", "aria-label": "Traces" }),
    stage: el("div"),
    leads: el("ul", { class: "leads" }),
    alarms: el("ul", { "aria-live": "polite" }),
  };

  constructor(name) {
    const parts = this.#parts;
    this.name = name;
    this.node = el(
      "div",
      { class: "bed" },
      parts.header,
      parts.banner,
      el("div", { class: "column charts" }, card("Hypnogram", parts.hypnogram), card("Last 30 s", parts.traces)),
      el("div", { class: "column side" }, card("Stage", parts.stage), card("Alarms", parts.alarms), card("Leads", parts.leads)),
    );
    this.#feed = new Feed(
      () => `beds/${encodeURIComponent(name)}/signal`,
      (frame) => {
        this.#traces.add(frame);
        this.#traces.draw(parts.traces);
      },
    );
  }

  update({ status, night }, online) {
    const parts = this.#parts;
    const state = online ? status.state : "lost";
    const live = state === "live";
    this.node.classList.toggle("stale", !live);
    show(parts.header, [state, status.simulated], () => [
      el("h1", {}, this.name),
      el("span", { class: `tag ${state}` }, live ? "Live" : "Not live"),
      status.simulated && el("span", { class: "tag simulated" }, "Simulated, not a real sleeper"),
    ]);
    parts.banner.textContent = status.message ?? (live ? "" : "No signal is arriving.");
    parts.banner.hidden = !online || !parts.banner.textContent;
    show(parts.stage, [live, night.stages.at(-1)], ([, latest]) => stageNow(live, latest));
    show(parts.leads, [live, status.channels], () => status.channels.map((lead) => leadRow(lead, live)));
    show(parts.alarms, night.openAlarms, (alarms) => (alarms.length ? alarms.map(alarmRow) : el("li", { class: "faint" }, "None")));
    drawHypnogram(parts.hypnogram, night.stages, status.started);
  }

  close() {
    this.#feed.close();
  }
}

function stageNow(live, latest) {
  const lines = (stage, detail) => [el("p", { class: "stage" }, stage), el("p", { class: "faint" }, detail)];
  if (!live) return lines("–", "No stage while the bed is not live");
  if (!latest) return lines("–", "The first stage comes after 30 s");
  if (!latest.probabilities) return lines("Unknown", latest.reason);
  const confidence = `${Math.round(100 * latest.probabilities[latest.stage])} % confident`;
  return lines(latest.stage, `${confidence}${latest.warming_up ? ", warming up" : ""}. From ${latest.channels.join(", ")}`);
}

function leadRow({ label, state }, live) {
  return el("li", {}, label, el("span", { class: live ? state : "unknown" }, live ? state : "unknown"));
}

function alarmRow({ priority, message }) {
  return el("li", { class: `alarm ${priority}` }, priority === "high" && el("strong", {}, "Urgent. "), message);
}
