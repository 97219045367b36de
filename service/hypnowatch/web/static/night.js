// One night, put together from its events.

const KEPT_OCULAR = 200;

export class Night {
  seq = 0;
  started = null;
  stages = [];
  corrections = new Map();
  lights = [];
  ocular = [];
  /** Alarms and remarks, the oldest first. */
  log = [];
  /** Rises whenever the hypnogram would look different. */
  revision = 0;
  #alarms = new Map();

  constructor(id) {
    this.id = id;
  }

  add(event) {
    if (event.night !== this.id || event.seq <= this.seq) return;
    this.seq = event.seq;
    if (event.type === "alarm") return this.#addAlarm(event);
    if (event.type === "ocular") return (this.ocular = [...this.ocular.slice(-KEPT_OCULAR), event]);
    if (event.type === "stage") this.stages[event.epoch] = event;
    if (event.type === "night" && event.state === "started") this.started = event.time;
    if (event.type === "lights") this.lights.push(event);
    if (event.type === "correction") {
      if (event.stage) this.corrections.set(event.epoch, event);
      else this.corrections.delete(event.epoch);
    }
    const text = remark(event);
    if (text) this.log.push({ t: event.t, text: event.by ? `${text} (${event.by})` : text });
    this.revision++;
  }

  /** The scorer's stage if there is one, and otherwise the machine's. */
  stage(epoch) {
    return (this.corrections.get(epoch) ?? this.stages[epoch])?.stage ?? "unknown";
  }

  get gaps() {
    return this.log.filter(({ alarm }) => alarm?.kind === "signal_lost").map(({ alarm }) => [alarm.since, alarm.until]);
  }

  #addAlarm(alarm) {
    if (!this.#alarms.has(alarm.id)) {
      this.log.push({ t: alarm.since, text: alarm.message });
      this.#alarms.set(alarm.id, this.log.at(-1));
    }
    const entry = this.#alarms.get(alarm.id);
    entry.alarm = alarm;
    if (alarm.state === "acknowledged") entry.acknowledged = alarm.by ? `acknowledged by ${alarm.by}` : "acknowledged";
    if (alarm.kind === "signal_lost") this.revision++;
  }
}

export function confidence({ stage, probabilities } = {}) {
  return probabilities?.[stage] ?? null;
}

function remark(event) {
  switch (event.type) {
    case "note":
      return event.text;
    case "lights":
      return `Lights ${event.state}`;
    case "pause":
      return event.duration_s ? `Alarms paused for ${+(event.duration_s / 60).toFixed(1)} min` : "Alarms resumed";
    case "lead":
      return `${event.channel} marked as ${event.used ? "used" : "unused"}`;
    case "night":
      return `Night ${event.state}. ${event.message ?? ""}`.trim();
    default:
      return event.message;
  }
}
