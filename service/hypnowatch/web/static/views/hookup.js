// Before lights off: check each electrode, and take the sleeper through the biocalibration.

import { address, card, el, show } from "../dom.js";
import { FollowedNight } from "../following.js";
import { isFault } from "../night.js";
import { Calibration } from "../parts/calibration.js";
import { Leads } from "../parts/leads.js";
import { tag, tagsOf, trusted } from "../parts/status.js";
import { LiveTraces } from "../traces/live.js";

export class HookupView {
  #ward;
  #name;
  #followed;
  #traces;
  #calibration;
  #leads = new Leads({ withHum: true });
  #header = el("header");
  #verdict = el("p", { role: "status" });

  constructor({ ward, redraw }, name) {
    this.#ward = ward;
    this.#name = name;
    this.#followed = new FollowedNight(ward.beds.get(name), redraw);
    this.#traces = new LiveTraces(name, redraw);
    this.#calibration = new Calibration(name);
    const side = el(
      "div",
      { class: "column" },
      card({ title: "1. Electrodes", classes: "first" }, this.#verdict, this.#leads.node),
      card({ title: "2. Biocalibration", classes: "first" }, this.#calibration.node),
    );
    const split = el("div", { class: "split" }, el("div", { class: "column" }, this.#traces.node), side);
    this.node = el("div", { class: "page hookup" }, this.#header, split);
  }

  update() {
    const { operator, online, beds } = this.#ward;
    const bed = trusted(beds.get(this.#name), online);
    const night = this.#followed.of(bed);
    const isLive = bed.state === "live";
    show(this.#header, tagsOf(bed), (tags) => [
      el("h1", {}, `Hook-up: ${bed.name}`),
      tags.map(tag),
      el("a", { class: "button", href: address({ bed: bed.name }) }, "Back to the bed"),
    ]);
    show(this.#verdict, verdict(bed), ({ style, text }) => el("strong", { class: style }, text));
    this.#leads.update(bed, operator);
    this.#traces.update(night, { isLive });
    this.#calibration.update(night, this.#traces.layout, operator && isLive);
  }

  reconnect() {
    this.#followed.reconnect();
    this.#traces.reconnect();
  }

  close() {
    this.#followed.close();
    this.#traces.close();
  }
}

function verdict({ state, channels }) {
  if (state !== "live")
    return { style: "faint", text: "The electrodes cannot be checked while no signal is recorded." };
  const count = (test) => channels.filter((lead) => test(lead.state)).length;
  const good = count((leadState) => leadState === "ok");
  const poor = count((leadState) => leadState === "poor");
  const off = count(isFault);
  return { style: poor + off ? "caution" : "ok", text: `${good} good, ${poor} poor, ${off} off` };
}
