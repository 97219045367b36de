// One night, put together from its events.

import { duration } from "./format.js";

const KEPT_OCULAR = 200;

export class Night {
  seq = 0;
  started = null;
  /** The machine's stage events, by epoch. */
  stages = [];
  corrections = new Map();
  lights = [];
  ocular = [];
  /** Alarms and remarks, the oldest first. */
  log = [];
  /** Rises with every event that could change what is drawn of the night. */
  revision = 0;
  #alarmEntries = new Map();

  constructor(id) {
    this.id = id;
  }

  add(event) {
    if (event.night !== this.id || event.seq <= this.seq) return;
    this.seq = event.seq;
    if (event.type === "ocular") {
      this.ocular = [...this.ocular.slice(-KEPT_OCULAR), event];
      return;
    }
    this.revision++;
    switch (event.type) {
      case "alarm":
        this.#addAlarm(event);
        return;
      case "stage":
        this.stages[event.epoch] = event;
        break;
      case "night":
        if (event.state === "started") this.started = event.time;
        break;
      case "lights":
        this.lights.push(event);
        break;
      case "correction":
        if (event.stage) this.corrections.set(event.epoch, event);
        else this.corrections.delete(event.epoch);
        break;
    }
    const text = remark(event);
    if (text) this.log.push({ t: event.t, text: event.by ? `${text} (${event.by})` : text });
  }

  /** The scorer's stage if there is one, and otherwise the machine's. */
  stage(epoch) {
    const event = this.corrections.get(epoch) ?? this.stages[epoch];
    return event?.stage ?? "unknown";
  }

  /** The latest event of each alarm. */
  get alarms() {
    return [...this.#alarmEntries.values()].map((entry) => entry.alarm);
  }

  #addAlarm(alarm) {
    let entry = this.#alarmEntries.get(alarm.id);
    if (!entry) {
      entry = { t: alarm.since, text: alarm.message };
      this.#alarmEntries.set(alarm.id, entry);
      this.log.push(entry);
    }
    entry.alarm = alarm;
    if (alarm.state !== "acknowledged") return;
    if (alarm.paused) entry.answer ??= "paused";
    else entry.answer = alarm.by ? `acknowledged by ${alarm.by}` : "acknowledged";
  }
}

/** The probability that the stager gave to the stage that it chose, or null. */
export function confidence(event) {
  return event?.probabilities?.[event.stage] ?? null;
}

function remark(event) {
  switch (event.type) {
    case "note":
      return event.text;
    case "lights":
      return `Lights ${event.state}`;
    case "pause":
      return event.duration_s ? `Alarms paused for ${duration(event.duration_s / 60)}` : "Alarms resumed";
    case "lead":
      return `${event.channel} marked as ${event.used ? "used" : "unused"}`;
    case "night":
      return `Night ${event.state}. ${event.message ?? ""}`.trim();
    default:
      return event.message;
  }
}
