// The stages that an experiment waits for at a bed. They last for the night.

import { act } from "../api.js";
import { choice, el, quietButton, show } from "../dom.js";
import { shortDuration } from "../format.js";

const STAGE_CHOICES = ["W", "N1", "N2", "N3", "R"].map((stage) => [stage, stage]);
const LENGTH_CHOICES = [30, 60, 120, 180, 300, 600, 1200].map((seconds) => [seconds, `for ${shortDuration(seconds)}`]);
const SURENESS_CHOICES = [0, 0.5, 0.7, 0.8, 0.9].map((probability) => [probability, sureness(probability)]);

export class StageAlerts {
  #bed;
  #alerts = [];
  #summary = el("summary");
  #list = el("ul", { class: "stack" });

  constructor(bed) {
    this.#bed = bed;
    const draft = { stage: "N3", after_s: 120, min_probability: 0 };
    const field = (name, label, choices) => {
      const choose = (value) => {
        draft[name] = value;
      };
      return choice(choices, draft[name], choose, { "aria-label": label });
    };
    const onsubmit = (event) => {
      event.preventDefault();
      this.#set([...this.#alerts, draft]);
    };
    const form = el(
      "form",
      { class: "row", onsubmit },
      field("stage", "Stage to wait for", STAGE_CHOICES),
      field("after_s", "How long it must last", LENGTH_CHOICES),
      field("min_probability", "How sure the stager must be", SURENESS_CHOICES),
      el("button", {}, "Add alert"),
    );
    this.node = el("details", {}, this.#summary, el("div", { class: "stack" }, this.#list, form));
  }

  update({ stage_alerts = [], standby }) {
    this.#alerts = stage_alerts;
    this.node.hidden = standby;
    show(this.#summary, stage_alerts.length, (count) => `Stage alerts: ${count || "none"}`);
    show(this.#list, stage_alerts, () => stage_alerts.map((alert, index) => this.#row(alert, index)));
  }

  #row({ stage, after_s, min_probability }, index) {
    const text = `${stage} for ${shortDuration(after_s)}, ${sureness(min_probability)}`;
    const remove = () => this.#set(this.#alerts.filter((_, other) => other !== index));
    return el("li", { class: "row" }, text, quietButton("Remove", remove, { "aria-label": `Remove: ${text}` }));
  }

  #set(alerts) {
    act(this.#bed, "stage_alerts", { alerts });
  }
}

function sureness(probability) {
  return probability ? `at least ${Math.round(100 * probability)} % sure` : "however sure";
}
