// One night, put together from its events.

import { EPOCH_S, duration } from "./format.js";

const KEPT_OCULAR = 200;
const FAULTS = ["flat", "railed", "floating"];
const MARK_NAMES = {
  arousal: "Arousal",
  artefact: "Artefact",
  calibration: "Calibration",
  lights_off: "Lights off moved here",
  lights_on: "Lights on moved here",
};
const TRIGGERS = ["slow_wave", "spindle", "sham"];
const SHOWN_ON_TRACES = ["note", "mark", "lights", "marker", "out_of_bed"];
/** Without a final hypnogram, an epoch is doubtful if its stage is less likely than this. */
const DOUBTFUL_BELOW = 0.5;

export class Night {
  seq = 0;
  started = null;
  ended = false;
  /** The machine's live stage events, by epoch. */
  stages = [];
  /** The event with the stages that were given with hindsight, or null. */
  final = null;
  corrections = new Map();
  /** Rises with every event that changes what is shown of the night. */
  revision = 0;
  /** What staff did and what the service said. */
  #remarks = [];
  #undoneSeqs = new Set();
  /** By id: the `first` and `latest` event of an alarm, how it was answered, and who was told. */
  #alarms = new Map();
  #outOfBed = [];
  #triggers = [];
  #ocular = [];

  constructor(id) {
    this.id = id;
  }

  add(event) {
    if (event.night !== this.id || event.seq <= this.seq) return;
    this.seq = event.seq;
    if (event.type === "ocular") this.#ocular = [...this.#ocular.slice(-KEPT_OCULAR), event];
    else if (TRIGGERS.includes(event.type)) this.#triggers.push(event);
    else this.#addToRecord(event);
  }

  /** The scorer's stage if there is one, and otherwise the machine's. Time out of bed is awake. */
  stage(epoch) {
    if (this.corrections.has(epoch)) return this.corrections.get(epoch).stage;
    return this.isOutOfBed(epoch) ? "W" : this.machineStage(epoch);
  }

  isOutOfBed(epoch) {
    const middleS = (epoch + 0.5) * EPOCH_S;
    return this.#outOfBed.some(({ startS, stopS }) => startS <= middleS && middleS < stopS);
  }

  /** Who or what gave an epoch its stage, in a word or two. */
  sourceOf(epoch) {
    if (this.corrections.has(epoch)) return "scorer";
    return this.isOutOfBed(epoch) ? "out of bed" : "machine";
  }

  /** The final stage if there is one, and otherwise the live one. */
  machineStage(epoch) {
    return this.final?.stages[epoch] ?? this.stages[epoch]?.stage ?? "unknown";
  }

  /** Whether an epoch deserves a scorer's look, and has not had it. */
  isDoubtful(epoch) {
    if (this.sourceOf(epoch) !== "machine") return false;
    if (this.final) return this.final.doubtful.includes(epoch);
    return (confidence(this.stages[epoch]) ?? 1) < DOUBTFUL_BELOW;
  }

  /** How many epochs will get no more samples. An ended night may have a short one after its last stage. */
  get storedEpochs() {
    return this.stages.length + (this.ended ? 1 : 0);
  }

  get alarms() {
    return [...this.#alarms.values()];
  }

  /** Those that have not been undone, each as `{ t, text, event }`. */
  get remarks() {
    return this.#remarks.filter(({ event }) => !this.#undoneSeqs.has(event.seq));
  }

  remarksOf(type) {
    return this.remarks.filter(({ event }) => event.type === type);
  }

  /** The times at which the lights went off or on. One that was moved in review counts only at its last place. */
  get lightsS() {
    const pressed = this.remarksOf("lights");
    const moved = (kind) => this.remarksOf("mark").findLast(({ event }) => event.kind === kind);
    const off = moved("lights_off") ?? pressed.find(({ event }) => event.state === "off");
    const on = moved("lights_on") ?? pressed.slice(-1).find(({ event }) => event.state === "on");
    return [off, on].filter(Boolean).map(({ t }) => t);
  }

  /** All that is drawn on the traces between two times, as `{ kind, startS, stopS, text, channel }`. */
  marksIn(startS, stopS) {
    const marks = [
      ...this.remarks.filter(({ event }) => SHOWN_ON_TRACES.includes(event.type)).map(remarkMark),
      ...this.alarms.flatMap(({ latest }) => alarmMark(latest) ?? []),
      ...this.#unusedMarks(),
      ...this.#triggers.filter(({ at_s }) => at_s >= startS && at_s <= stopS).map(triggerMark),
      ...this.#ocular.map(ocularMark),
    ];
    const inView = marks.filter((mark) => mark.stopS >= startS && mark.startS < stopS);
    return inView.sort((one, other) => one.startS - other.startS);
  }

  #addToRecord(event) {
    this.revision++;
    switch (event.type) {
      case "alarm":
        this.#addAlarm(event);
        return;
      case "delivery":
        for (const id of event.state === "escalated" ? event.alarms : [])
          this.#alarms.get(id)?.sentTo.add(event.notifier);
        return;
      case "open_alarms":
        this.#closeAlarmsBut(event);
        return;
      case "stage":
        this.stages[event.epoch] = event;
        return;
      case "final":
        this.final = event;
        return;
      case "correction":
        if (event.stage) this.corrections.set(event.epoch, event);
        else this.corrections.delete(event.epoch);
        return;
      case "undo":
        this.#undoneSeqs.add(event.undoes);
        return;
      case "out_of_bed":
        if (event.state === "out") this.#outOfBed.push({ startS: event.t, stopS: Infinity });
        else if (this.#outOfBed.length) this.#outOfBed.at(-1).stopS = event.t;
        break;
      case "pause":
        if (this.#goesWithOutOfBed(event)) return;
        break;
      case "night":
        if (event.state === "started") this.started = event.time;
        this.ended = event.state === "ended";
        break;
    }
    const text = remarkText(event);
    if (text) this.#remarks.push({ t: event.at_s ?? event.t, text, event });
  }

  /** Such a pause needs no line of its own in the log. */
  #goesWithOutOfBed(pause) {
    const before = this.#remarks.at(-1)?.event;
    return before?.type === "out_of_bed" && before.seq === pause.seq - 1;
  }

  #addAlarm(event) {
    if (!this.#alarms.has(event.id)) this.#alarms.set(event.id, { first: event, answer: null, sentTo: new Set() });
    const alarm = this.#alarms.get(event.id);
    alarm.latest = event;
    if (event.state !== "acknowledged") return;
    if (event.paused) alarm.answer ??= "paused";
    else alarm.answer = event.by ? `acknowledged by ${event.by}` : "acknowledged";
  }

  /** The ends of these alarms were lost to a failing disk. */
  #closeAlarmsBut({ ids, t }) {
    for (const alarm of this.alarms) {
      const isOpen = alarm.latest.state !== "cleared";
      if (isOpen && !ids.includes(alarm.latest.id))
        alarm.latest = { ...alarm.latest, state: "cleared", until: t, withdrawn: true };
    }
  }

  #unusedMarks() {
    const marks = [];
    for (const { event, t } of this.remarksOf("lead")) {
      const open = marks.find(({ channel, stopS }) => channel === event.channel && stopS === Infinity);
      if (open) open.stopS = t;
      if (!event.used)
        marks.push({ kind: "fault", startS: t, stopS: Infinity, text: "unused", channel: event.channel });
    }
    return marks;
  }
}

/** The probability that the stager gave to the stage that it chose, or null. */
export function confidence(event) {
  return event?.probabilities?.[event.stage] ?? null;
}

/** Whether a lead's state, or an alarm's kind, means that the lead is off. */
export function isFault(state) {
  return FAULTS.includes(state);
}

function remarkText(event) {
  switch (event.type) {
    case "note":
      return event.text;
    case "marker":
      return `Marker: ${event.text}`;
    case "mark":
      return [MARK_NAMES[event.kind] ?? event.kind, event.text].filter(Boolean).join(": ");
    case "lights":
      return `Lights ${event.state}`;
    case "out_of_bed":
      return event.state === "out" ? "Out of bed" : "Back in bed";
    case "sleeper":
      return `Sleeper code set to ${event.code}`;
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

function remarkMark({ t, text, event }) {
  return { kind: event.kind ?? event.type, startS: t, stopS: t + (event.duration_s ?? 0), text };
}

function alarmMark({ kind, channel, since, until = Infinity }) {
  const span = { startS: since, stopS: until };
  if (kind === "signal_lost") return { ...span, kind: "gap", text: "No signal" };
  if (!channel) return null;
  return { ...span, kind: isFault(kind) ? "fault" : "poor", text: kind.replaceAll("_", " "), channel };
}

function triggerMark({ type, at_s, channel }) {
  const text = type.replace("_", " ");
  return { kind: type, startS: at_s, stopS: at_s, text, channel };
}

function ocularMark({ start_s, end_s, kinds }) {
  return { kind: "ocular", startS: start_s, stopS: end_s, text: kinds.join(", ").replaceAll("_", " ") };
}
