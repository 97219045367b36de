// What the page knows of the beds: their status, asked for every second, and every event of their nights.

import { Feed, get } from "./api.js";

const POLL_MS = 1000;

export class Night {
  seq = 0;
  stages = [];
  alarms = new Map();

  constructor(id) {
    this.id = id;
  }

  add(event) {
    if (event.seq <= this.seq) return;
    this.seq = event.seq;
    if (event.type === "stage") this.stages[event.epoch] = event;
    if (event.type === "alarm") this.alarms.set(event.id, event);
  }

  get openAlarms() {
    return [...this.alarms.values()].filter((alarm) => alarm.state !== "cleared");
  }
}

export class Ward extends EventTarget {
  /** By name: `{ status, night }`. */
  beds = new Map();
  /** Null until the service has answered or failed to. */
  online = null;
  #feed = null;

  async follow() {
    for (;;) {
      await this.#poll();
      await new Promise((wake) => setTimeout(wake, POLL_MS));
    }
  }

  async #poll() {
    try {
      this.#update(await get("beds"));
    } catch {
      this.online = false;
    }
    this.dispatchEvent(new Event("change"));
  }

  #update(statuses) {
    let resubscribe = !this.online;
    const beds = new Map();
    for (const status of statuses) {
      let night = this.beds.get(status.name)?.night;
      if (night?.id !== status.night) [night, resubscribe] = [new Night(status.night), true];
      beds.set(status.name, { status, night });
    }
    this.beds = beds;
    this.online = true;
    if (!this.#feed) this.#feed = new Feed(() => this.#eventsPath(), (event) => this.#take(event));
    else if (resubscribe) this.#feed.reopen();
  }

  #eventsPath() {
    const cursors = [...this.beds.values()].map(({ night }) => ["resume", `${night.id}:${night.seq}`]);
    return `events?${new URLSearchParams(cursors)}`;
  }

  #take(event) {
    const night = this.beds.get(event.bed)?.night;
    if (night?.id !== event.night) return;
    night.add(event);
    this.dispatchEvent(new Event("change"));
  }
}
