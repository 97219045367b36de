// Talks to the service. Addresses are relative, so the page works under any path.

import { toast } from "./dom.js";

const TIMEOUT_MS = 30000;
const RETRY_MS = 1000;

export function apiUrl(path) {
  return new URL(`api/v1/${path}`, document.baseURI);
}

export async function get(path, { timeoutMs = TIMEOUT_MS } = {}) {
  return (await request(path, { signal: AbortSignal.timeout(timeoutMs) })).json();
}

/** Says so on the page if it did not go through, and returns whether it did. */
export async function post(path, body = {}) {
  try {
    const headers = { "Content-Type": "application/json" };
    await request(path, { method: "POST", headers, body: JSON.stringify(body), signal: AbortSignal.timeout(TIMEOUT_MS) });
    return true;
  } catch (error) {
    toast(`Not done. ${error.status ? error.message : "The service does not answer."}`);
    return false;
  }
}

export function act(bed, action, fields = {}) {
  return post(`beds/${encodeURIComponent(bed)}/actions`, { action, ...fields });
}

export async function request(path, options) {
  const reply = await fetch(apiUrl(path), options);
  if (reply.ok) return reply;
  const { detail } = await reply.json().catch(() => ({}));
  throw Object.assign(new Error(detail ?? `The service answers ${reply.status}.`), { status: reply.status });
}

/** A websocket that comes back by itself. `path` is asked anew for each attempt. */
export class Feed {
  #path;
  #onMessage;
  #socket;
  #timer;

  constructor(path, onMessage) {
    this.#path = path;
    this.#onMessage = onMessage;
    this.reopen();
  }

  reopen() {
    this.close();
    const url = apiUrl(this.#path());
    url.protocol = url.protocol.replace("http", "ws");
    this.#socket = new WebSocket(url);
    this.#socket.onmessage = (message) => this.#onMessage(JSON.parse(message.data));
    this.#socket.onclose = () => (this.#timer = setTimeout(() => this.reopen(), RETRY_MS));
  }

  close() {
    clearTimeout(this.#timer);
    if (!this.#socket) return;
    this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close();
  }
}
