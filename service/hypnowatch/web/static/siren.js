// Sound and notifications: for urgent alarms that nobody has acknowledged, and for losing the service itself.

import { isRinging } from "./ward.js";

const REPEAT_MS = 2900;
const LOSS_GRACE_MS = 5000;
const TONES = [
  { afterS: 0, hz: 523 },
  { afterS: 0.2, hz: 659 },
  { afterS: 0.4, hz: 784 },
  { afterS: 0.9, hz: 784 },
  { afterS: 1.1, hz: 1047 },
];
const CHIME_HZ = [880, 660];
const SERVICE_LOST = { key: "lost", title: "hypnowatch is not live", body: "The service does not answer." };

export class Siren {
  #audio = new AudioContext();
  #soundedAt = 0;
  /** The `lostAt` of the loss that staff have silenced. */
  #silencedLoss = null;
  #notifiedKeys = new Set();

  constructor(onChange) {
    this.#audio.onstatechange = onChange;
    for (const gesture of ["click", "keydown"]) addEventListener(gesture, () => this.#audio.resume());
  }

  /** Browsers allow no sound until the page has been touched. */
  get blocked() {
    return this.#audio.state !== "running";
  }

  soundsForLoss(ward) {
    if (ward.lostAt === null || ward.lostAt === this.#silencedLoss) return false;
    return Date.now() - ward.lostAt > LOSS_GRACE_MS;
  }

  silenceLoss(ward) {
    this.#silencedLoss = ward.lostAt;
  }

  update(ward) {
    const causes = this.#causes(ward);
    for (const cause of causes) {
      if (!this.#notifiedKeys.has(cause.key)) notify(cause);
    }
    this.#notifiedKeys = new Set(causes.map(({ key }) => key));
    const isDue = Math.abs(Date.now() - this.#soundedAt) > REPEAT_MS;
    if (causes.length && isDue) this.sound();
  }

  sound() {
    if (this.blocked) return;
    this.#soundedAt = Date.now();
    for (const { afterS, hz } of TONES) this.#playTone(this.#audio.currentTime + afterS, hz);
  }

  /** Two falling tones, once, so that it is not taken for an alarm. */
  chime() {
    if (this.blocked) return;
    for (const [index, hz] of CHIME_HZ.entries()) this.#playTone(this.#audio.currentTime + 0.3 * index, hz);
  }

  #causes(ward) {
    if (this.soundsForLoss(ward)) return [SERVICE_LOST];
    if (ward.lostAt !== null) return [];
    return ward.alarms.filter(isRinging).map((alarm) => ({
      key: `${alarm.id}/${alarm.repeat}`,
      title: `Urgent: ${alarm.bed}`,
      body: alarm.hint ?? alarm.message,
    }));
  }

  #playTone(startS, hz) {
    const tone = this.#audio.createOscillator();
    tone.type = "triangle";
    tone.frequency.value = hz;
    const envelope = this.#audio.createGain();
    envelope.gain.value = 0;
    envelope.gain.setTargetAtTime(0.7, startS, 0.01);
    envelope.gain.setTargetAtTime(0, startS + 0.12, 0.015);
    tone.connect(envelope).connect(this.#audio.destination);
    tone.start(startS);
    tone.stop(startS + 0.2);
  }
}

function notify({ title, body }) {
  if (globalThis.Notification?.permission !== "granted") return;
  try {
    new Notification(title, { body, tag: title, renotify: true, requireInteraction: true });
  } catch {
    // Phones allow these only from a service worker. They have the sound, and the service's own notifiers.
  }
}
