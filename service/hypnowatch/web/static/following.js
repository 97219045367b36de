// A bed's present night, kept up to date from its events.

import { Feed } from "./api.js";
import { Night } from "./night.js";

export class FollowedNight {
  #night;
  #events;

  constructor({ name, night }, onEvent) {
    this.#night = new Night(night);
    const path = () => `events?${new URLSearchParams({ bed: name, night: this.#night.id, after: this.#night.seq })}`;
    this.#events = new Feed(path, (event) => {
      this.#night.add(event);
      onEvent();
    });
  }

  /** The night that a bed's status names. */
  of(status) {
    if (status.night !== this.#night.id) {
      this.#night = new Night(status.night);
      this.#events.reopen();
    }
    return this.#night;
  }

  reconnect() {
    this.#events.reopen();
  }

  close() {
    this.#events.close();
  }
}
