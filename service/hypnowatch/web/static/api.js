// Talks to the service. Addresses are relative, so the page works under any path.

const TIMEOUT_MS = 3000;
const RETRY_MS = 1000;

export function apiUrl(path) {
  return new URL(`api/v1/${path}`, document.baseURI);
}

export async function get(path) {
  const reply = await fetch(apiUrl(path), { signal: AbortSignal.timeout(TIMEOUT_MS), cache: "no-store" });
  if (!reply.ok) throw new Error(`The service answers ${reply.status}.`);
  return reply.json();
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

  get open() {
    return this.#socket?.readyState === WebSocket.OPEN;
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
