// Talks to the service. Addresses are relative, so the page works under any path.

import { toast } from "./dom.js";

const TIMEOUT_MS = 30000;
const RETRY_MS = 1000;

/** The service answered, and said no. */
class RefusedError extends Error {
  constructor(status, detail) {
    super(detail ?? `The service answered with error ${status}.`);
    this.status = status;
  }
}

export function apiUrl(path) {
  return new URL(`api/v1/${path}`, document.baseURI);
}

export function bedPath(name) {
  return `beds/${encodeURIComponent(name)}`;
}

export function nightPath(id) {
  return `nights/${encodeURIComponent(id)}`;
}

export async function request(path, options) {
  const reply = await fetch(apiUrl(path), options);
  if (reply.ok) return reply;
  const problem = await reply.json().catch(() => ({}));
  throw new RefusedError(reply.status, problem.detail);
}

export async function get(path, { timeoutMs = TIMEOUT_MS } = {}) {
  const reply = await request(path, { signal: AbortSignal.timeout(timeoutMs) });
  return reply.json();
}

/** Returns the service's answer. If the request fails, it says so on the page and returns null. */
export async function send(method, path, body = {}) {
  try {
    const reply = await request(path, {
      method,
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    return await reply.json();
  } catch (error) {
    toast(`Not done. ${explain(error)}`);
    return null;
  }
}

export function post(path, body) {
  return send("POST", path, body);
}

export function act(bed, action, fields = {}) {
  return post(`${bedPath(bed)}/actions`, { action, ...fields });
}

/** Why a request failed, as a sentence. */
export function explain(error) {
  return error instanceof RefusedError ? error.message : "The service does not answer.";
}

/** A websocket that reconnects by itself. `path` is called again for each attempt. */
export class Feed {
  #path;
  #onMessage;
  #socket;
  #retryTimer;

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
    this.#socket.onclose = () => {
      this.#retryTimer = setTimeout(() => this.reopen(), RETRY_MS);
    };
  }

  close() {
    clearTimeout(this.#retryTimer);
    if (!this.#socket) return;
    this.#socket.onmessage = null;
    this.#socket.onclose = null;
    this.#socket.close();
  }
}
