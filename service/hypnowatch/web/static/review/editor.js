// A scorer's changes to a stored night. They reach the service in the order of the keys, however fast those come.

import { nightPath, post } from "../api.js";
import { toast } from "../dom.js";

export class Editor {
  #night;
  #catchUp;
  #queue = Promise.resolve();
  /** For each change: the `epoch` that it was made at, and the request that takes it back. */
  #history = [];

  /** `catchUp` brings `night` up to date with the service. */
  constructor(night, catchUp) {
    this.#night = night;
    this.#catchUp = catchUp;
  }

  get canUndo() {
    return this.#history.length > 0;
  }

  /** A stage of null takes the scorer's stage away. */
  score(epoch, stage) {
    return this.#inTurn(async () => {
      const before = this.#night.corrections.get(epoch)?.stage ?? null;
      const answer = await this.#post("corrections", { epoch, stage });
      if (answer) this.#history.push({ epoch, route: "corrections", body: { epoch, stage: before } });
      return answer;
    });
  }

  /** Adds a note, a mark, lights or a sleeper code. */
  add(epoch, edit) {
    return this.#inTurn(async () => {
      const answer = await this.#post("edits", edit);
      if (answer) this.#history.push({ epoch, route: "edits", body: { action: "undo", seq: answer.seq } });
      return answer;
    });
  }

  /** Takes back one event of the night, whoever added it. */
  remove({ seq }) {
    return this.#inTurn(() => {
      this.#history = this.#history.filter(({ body }) => body.seq !== seq);
      return this.#post("edits", { action: "undo", seq });
    });
  }

  /** Takes back the last change made on this page. Resolves to its epoch, or to null. */
  undo() {
    return this.#inTurn(async () => {
      const last = this.#history.at(-1);
      if (!last) toast("There is nothing to undo.");
      if (!last || !(await this.#post(last.route, last.body))) return null;
      this.#history.pop();
      return last.epoch;
    });
  }

  #post(route, body) {
    return post(`${nightPath(this.#night.id)}/${route}`, body);
  }

  #inTurn(change) {
    this.#queue = this.#queue.then(async () => {
      const result = await change();
      await this.#catchUp();
      return result;
    });
    return this.#queue;
  }
}
