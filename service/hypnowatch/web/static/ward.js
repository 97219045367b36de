// What the page knows of the service and its beds. It asks every second, and at once when an alarm changes.

import { Feed, get } from "./api.js";

const ANSWER_MS = 3000;
const SERVICE_EVERY_MS = 3000;

export class Ward extends EventTarget {
  /** Statuses by name. */
  beds = new Map();
  service = { role: "viewer", channels: [], alarms: [] };
  loggedOut = false;
  /** When the service stopped answering, or null. */
  lostAt = null;
  #answeredAt = null;
  #serviceAt = 0;
  #asking = false;
  #stale = false;
  #alarms = new Feed(() => "events?types=alarm,night,pause,lights,lead,sleeper", () => this.refresh());

  get known() {
    return this.#answeredAt !== null;
  }

  /** False too while the last answer is old, as in a tab that has just been woken. */
  get online() {
    return this.lostAt === null && Date.now() - this.#answeredAt < 2 * ANSWER_MS;
  }

  get operator() {
    return this.service.role === "operator";
  }

  get alarms() {
    const all = [...this.service.alarms, ...[...this.beds.values()].flatMap((bed) => bed.alarms)];
    return [...new Map(all.map((alarm) => [alarm.id, alarm])).values()];
  }

  async refresh() {
    this.#stale = true;
    if (this.#asking) return;
    this.#asking = true;
    while (this.#stale) {
      this.#stale = false;
      await this.#ask();
      this.dispatchEvent(new Event("change"));
      await new Promise((wake) => (document.hidden ? wake() : setTimeout(wake, 100)));
    }
    this.#asking = false;
  }

  async #ask() {
    try {
      const beds = await get("beds", { timeoutMs: ANSWER_MS });
      if (Math.abs(Date.now() - this.#serviceAt) > SERVICE_EVERY_MS) {
        this.service = await get("service", { timeoutMs: ANSWER_MS });
        this.#serviceAt = Date.now();
      }
      // After a sleep or a lost network, a websocket can look open and be dead.
      const wasAway = this.known && !this.online;
      this.beds = new Map(beds.map((bed) => [bed.name, bed]));
      [this.#answeredAt, this.lostAt, this.loggedOut] = [Date.now(), null, false];
      if (wasAway) {
        this.#alarms.reopen();
        this.dispatchEvent(new Event("back"));
      }
    } catch (error) {
      this.lostAt ??= Date.now();
      this.loggedOut = error.status === 401;
    }
  }
}

export function isRinging(alarm) {
  return alarm.state === "escalated";
}
