// What the page knows of the service and its beds. It asks every second, and at once when an alarm changes.

import { Feed, get } from "./api.js";

const ANSWER_MS = 3000;
const ABANDON_MS = 2 * ANSWER_MS + 1000;
const SERVICE_EVERY_MS = 3000;
const LEAST_BETWEEN_REQUESTS_MS = 100;
const MOST_BETWEEN_REQUESTS_MS = 1000;
const BETWEEN_REQUESTS_MS_A_BED = 4;
const EVENT_TYPES = "alarm,night,pause,lights,lead,sleeper,duty,stage_alert,stage_alerts";

export class Ward extends EventTarget {
  /** Statuses by name. */
  beds = new Map();
  service = { role: "viewer", channels: [], alarms: [] };
  /** By bed: the latest stage alert, until someone dismisses it. */
  stageAlerts = new Map();
  loggedOut = false;
  /** When the service stopped answering, or null. */
  lostAt = null;
  #answeredAt = null;
  #serviceAskedAt = 0;
  /** The round of requests that is under way, with when it last asked. */
  #round = null;
  #mustAskAgain = false;
  #events = new Feed(
    () => `events?types=${EVENT_TYPES}`,
    (event) => this.#onEvent(event),
  );

  get known() {
    return this.#answeredAt !== null;
  }

  /** Also false while the last answer is old, as in a tab that has just been woken. */
  get online() {
    return this.lostAt === null && Date.now() - this.#answeredAt < 2 * ANSWER_MS;
  }

  get operator() {
    return this.service.role === "operator";
  }

  get canSetUp() {
    return this.operator && this.service.can_add_beds;
  }

  get alarms() {
    const ofBeds = [...this.beds.values()].flatMap((bed) => bed.alarms);
    const byId = new Map([...this.service.alarms, ...ofBeds].map((alarm) => [alarm.id, alarm]));
    return [...byId.values()];
  }

  /** Only one request is under way at a time. Calls that come meanwhile are answered by one more. */
  async refresh() {
    this.#mustAskAgain = true;
    // A browser can drop a request or a timer, and its time-out too. The page must not wait for that all night.
    if (this.#round && Math.abs(Date.now() - this.#round.askedAt) < ABANDON_MS) return;
    if (this.#round) this.#noteSilence();
    const round = { askedAt: Date.now() };
    this.#round = round;
    while (this.#mustAskAgain && this.#round === round) {
      this.#mustAskAgain = false;
      round.askedAt = Date.now();
      await this.#ask();
      this.dispatchEvent(new Event("change"));
      // A hidden tab's timers can be a minute late.
      if (!document.hidden) await new Promise((resolve) => setTimeout(resolve, this.#betweenRequestsMs));
    }
    if (this.#round === round) this.#round = null;
  }

  /** Many beds send events all the time, and their list is costly for the service to make. */
  get #betweenRequestsMs() {
    const forBedsMs = BETWEEN_REQUESTS_MS_A_BED * this.beds.size;
    return Math.min(Math.max(forBedsMs, LEAST_BETWEEN_REQUESTS_MS), MOST_BETWEEN_REQUESTS_MS);
  }

  #noteSilence() {
    this.lostAt ??= this.#round.askedAt;
    this.dispatchEvent(new Event("change"));
  }

  #onEvent(event) {
    if (event.type === "stage_alert") {
      this.stageAlerts.set(event.bed, event);
      this.dispatchEvent(new Event("stagealert"));
    }
    this.refresh();
  }

  async #ask() {
    try {
      const beds = await get("beds", { timeoutMs: ANSWER_MS });
      if (Math.abs(Date.now() - this.#serviceAskedAt) > SERVICE_EVERY_MS) {
        this.service = await get("service", { timeoutMs: ANSWER_MS });
        this.#serviceAskedAt = Date.now();
      }
      this.#take(beds);
    } catch (error) {
      this.lostAt ??= Date.now();
      this.loggedOut = error.status === 401;
    }
  }

  #take(beds) {
    const wasOffline = this.known && !this.online;
    this.beds = new Map(beds.map((bed) => [bed.name, bed]));
    this.#answeredAt = Date.now();
    this.lostAt = null;
    this.loggedOut = false;
    // After a sleep or a lost network, a websocket can look open and be dead.
    if (wasOffline) {
      this.#events.reopen();
      this.dispatchEvent(new Event("reconnect"));
    }
  }
}

export function isRinging(alarm) {
  return alarm.state === "escalated";
}

export function isUrgent(alarm) {
  return alarm.priority === "high";
}
