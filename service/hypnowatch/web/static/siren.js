// Sound and notifications: for urgent alarms that nobody has acknowledged, and for losing the service itself.

import { isRinging } from "./ward.js";

const EVERY_MS = 2900;
const LOST_GRACE_MS = 5000;
const PULSES = [[0, 523], [0.2, 659], [0.4, 784], [0.9, 784], [1.1, 1047]]; // start in seconds, pitch in Hz

export class Siren {
  #audio = new AudioContext();
  #soundedAt = 0;
  #hushedLoss = null;
  #told = new Set();

  constructor(onChange) {
    this.#audio.onstatechange = onChange;
    for (const gesture of ["click", "keydown"]) addEventListener(gesture, () => this.#audio.resume());
  }

  /** Browsers allow no sound until the page has been touched. */
  get blocked() {
    return this.#audio.state !== "running";
  }

  soundsForLoss(ward) {
    return ward.lostAt !== null && ward.lostAt !== this.#hushedLoss && Date.now() - ward.lostAt > LOST_GRACE_MS;
  }

  hushLoss(ward) {
    this.#hushedLoss = ward.lostAt;
  }

  update(ward) {
    const ringing = ward.lostAt === null ? ward.alarms.filter(isRinging) : [];
    const causes = ringing.map((alarm) => [`${alarm.id}/${alarm.repeat}`, `Urgent: ${alarm.bed}`, alarm.hint ?? alarm.message]);
    if (this.soundsForLoss(ward)) causes.push(["lost", "hypnowatch is not live", "The service does not answer."]);
    for (const [key, title, body] of causes) if (!this.#told.has(key)) notify(title, body);
    this.#told = new Set(causes.map(([key]) => key));
    if (causes.length && Math.abs(Date.now() - this.#soundedAt) > EVERY_MS) this.sound();
  }

  sound() {
    if (this.blocked) return;
    this.#soundedAt = Date.now();
    for (const [after, frequency] of PULSES) {
      const start = this.#audio.currentTime + after;
      const [tone, envelope] = [this.#audio.createOscillator(), this.#audio.createGain()];
      [tone.type, tone.frequency.value, envelope.gain.value] = ["triangle", frequency, 0];
      envelope.gain.setTargetAtTime(0.7, start, 0.01);
      envelope.gain.setTargetAtTime(0, start + 0.12, 0.015);
      tone.connect(envelope).connect(this.#audio.destination);
      tone.start(start);
      tone.stop(start + 0.2);
    }
  }
}

function notify(title, body) {
  if (globalThis.Notification?.permission !== "granted") return;
  try {
    new Notification(title, { body, tag: title, renotify: true, requireInteraction: true });
  } catch {
    // Phones allow these only from a service worker. They have the sound, and the service's own notifiers.
  }
}
