// One bed, live.

import { address, card, el, show } from "../dom.js";
import { FollowedNight } from "../following.js";
import { EPOCH_S } from "../format.js";
import { renderAlarms } from "../parts/alarms.js";
import { Controls } from "../parts/controls.js";
import { Figures } from "../parts/figures.js";
import { Leads } from "../parts/leads.js";
import { Log } from "../parts/log.js";
import { Overview } from "../parts/overview.js";
import { bigStage, stageNow, tag, tagsOf, trusted } from "../parts/status.js";
import { LiveTraces } from "../traces/live.js";

export class BedView {
  #ward;
  #name;
  #followed;
  #traces;
  #controls;
  #actions;
  #overview = new Overview((epoch) => this.#lookAt(epoch * EPOCH_S));
  #log = new Log((t) => this.#lookAt(t));
  #figures = new Figures();
  #leads = new Leads();
  #header = el("header");
  #message = el("p", { class: "banner" });
  #stage = el("div", { class: "verdict" });
  #alarms = el("ul", { class: "stack" });

  constructor({ ward, redraw }, name) {
    this.#ward = ward;
    this.#name = name;
    this.#followed = new FollowedNight(ward.beds.get(name), redraw);
    this.#traces = new LiveTraces(name, redraw);
    this.#controls = new Controls(name);
    this.#actions = card({ title: "Actions", classes: "first" }, this.#controls.node);
    const charts = el(
      "div",
      { class: "column" },
      this.#overview.node,
      this.#traces.node,
      card({ title: "Log", classes: "last" }, this.#log.node),
    );
    const side = el(
      "div",
      { class: "column" },
      card({ title: "Stage", classes: "first" }, this.#stage),
      card({ title: "Alarms", classes: "first" }, this.#alarms),
      this.#actions,
      card({ title: "Leads" }, this.#leads.node),
      card({ title: "Sleep so far" }, this.#figures.node),
    );
    this.node = el("div", { class: "page" }, this.#header, this.#message, el("div", { class: "split" }, charts, side));
  }

  update() {
    const { operator, online, beds } = this.#ward;
    const bed = trusted(beds.get(this.#name), online);
    const night = this.#followed.of(bed);
    const isLive = bed.state === "live";
    this.#renderHeader(bed, night);
    this.#message.hidden = isLive || !bed.message;
    show(this.#message, bed.message, (message) => message);
    this.#renderStage(bed, night);
    renderAlarms(this.#alarms, bed.alarms, { whenNone: online ? "None" : "Not known" });
    this.#leads.update(bed, operator);
    this.#actions.hidden = !operator;
    this.#controls.update(bed);
    this.#overview.hypnogram.ariaLabel = `Hypnogram of ${night.stages.length} epochs`;
    this.#overview.update(night);
    this.#traces.update(night, { isLive });
    this.#log.update(night);
    if (online) this.#figures.update(night);
  }

  reconnect() {
    this.#followed.reconnect();
    this.#traces.reconnect();
  }

  close() {
    this.#followed.close();
    this.#traces.close();
  }

  #renderHeader(bed, night) {
    const link = (text, parameters) => el("a", { class: "button", href: address(parameters) }, text);
    const tags = tagsOf(bed);
    const canSetUp = this.#ward.canSetUp;
    show(this.#header, [tags, night.id, night.started, canSetUp], () => [
      el("h1", {}, bed.name),
      tags.map(tag),
      el(
        "div",
        { class: "row" },
        canSetUp && link("Edit bed", { setup: bed.name }),
        link("Hook-up", { hookup: bed.name }),
        night.started && link("Review and export", { night: night.id }),
      ),
    ]);
  }

  #renderStage(bed, night) {
    // Events come sooner than the status does.
    const newest = night.stages.at(-1);
    const stage = bed.stage && newest?.seq > bed.stage.seq ? newest : bed.stage;
    show(this.#stage, [stageNow({ ...bed, stage }), stage?.channels], ([{ name, detail }, channels]) => [
      bigStage(name),
      el("div", {}, el("p", {}, detail), channels && el("p", { class: "faint" }, `From ${channels.join(", ")}`)),
    ]);
  }

  #lookAt(t) {
    this.#traces.lookAt(t);
    this.#traces.node.scrollIntoView({ block: "nearest" });
  }
}
