// The samples that the page holds of one night, by epoch. They come live, or on demand from the stored night.

import { explain, get, nightPath } from "../api.js";
import { EPOCH_S } from "../format.js";
import { range } from "../numbers.js";

/** Two of the longest pages and a little more. Older epochs are dropped, so memory stays flat through a night. */
const MOST_EPOCHS = 26;
const MOST_REQUESTS = 3;
const RETRY_MS = 2000;

export class Samples {
  /** Where the newest sample that was added live ends, in seconds. */
  endS = 0;
  /** Why the stored night could not be read, or null. */
  failure = null;
  #night;
  #onLoad;
  /** The one that was used longest ago comes first. */
  #epochs = new Map();
  #loading = new Set();
  #failedAt = 0;
  #lastLayout = null;

  /** Without a night, it holds only what is added. */
  constructor(night = null, onLoad = null) {
    this.#night = night;
    this.#onLoad = onLoad;
  }

  /** A frame of the websocket `samples`. */
  addFrame(frame) {
    this.#addLive(frame.layout, frame.first, decode(frame));
  }

  /** A frame whose signals are lists of numbers, with null where there is no value. */
  addLists({ t, rate_hz, channels = [] }, lists) {
    const columns = lists.map((list) => Float32Array.from(list, (value) => value ?? NaN));
    this.#addLive({ rate_hz, channels }, Math.round(t * rate_hz), columns);
  }

  /** Starts to fetch those of `epochs` that are not whole yet, in the order given. */
  load(epochs) {
    if (Date.now() - this.#failedAt < RETRY_MS) return;
    for (const epoch of epochs) {
      const isWanted = !this.#touch(epoch)?.isWhole && !this.#loading.has(epoch);
      if (isWanted && this.#loading.size < MOST_REQUESTS) this.#fetch(epoch);
    }
  }

  holds(epochs) {
    return epochs.every((epoch) => this.#epochs.get(epoch)?.isWhole);
  }

  /** The channels at the end of a stretch. In a gap they stay as they were, so that the lanes stand still. */
  layoutIn(startS, stopS) {
    const layouts = epochsIn(startS, stopS).map((epoch) => this.#epochs.get(epoch)?.layout);
    this.#lastLayout = layouts.findLast(Boolean) ?? this.#lastLayout;
    return this.#lastLayout;
  }

  /** One channel, with NaN where nothing is held of it in this layout. */
  read(layout, column, startS, stopS) {
    const rateHz = layout.rate_hz;
    const first = Math.floor(startS * rateHz);
    const values = new Float32Array(Math.ceil(stopS * rateHz) - first).fill(NaN);
    for (const epoch of epochsIn(startS, stopS)) {
      const held = this.#epochs.get(epoch);
      if (held?.layout?.key === layout.key) copyOverlap(held.columns[column], held.first, values, first);
    }
    return { startS: first / rateHz, rateHz, values };
  }

  #addLive(layout, first, columns) {
    const stop = first + columns[0].length;
    const startS = first / layout.rate_hz;
    this.endS = stop / layout.rate_hz;
    for (const epoch of epochsIn(startS, this.endS)) {
      const held = this.#heldIn(epoch, layout);
      for (const [column, values] of columns.entries()) copyOverlap(values, first, held.columns[column], held.first);
      if (first <= held.filledUntil) held.filledUntil = Math.max(held.filledUntil, stop);
      held.isWhole ||= held.filledUntil >= held.first + held.columns[0].length;
    }
  }

  async #fetch(epoch) {
    this.#loading.add(epoch);
    try {
      this.#addStored(epoch, await get(`${nightPath(this.#night)}/epochs/${epoch}/samples`));
      this.failure = null;
    } catch (error) {
      this.failure = explain(error);
      this.#failedAt = Date.now();
    }
    this.#loading.delete(epoch);
    this.#onLoad();
  }

  #addStored(epoch, frame) {
    if (!frame.layout) {
      // What came live is kept: a disk that has failed holds less than the page.
      this.#keep(epoch, { ...this.#epochs.get(epoch), isWhole: true });
      return;
    }
    const held = this.#heldIn(epoch, frame.layout);
    for (const [column, values] of decode(frame).entries()) {
      copyOverlap(values, frame.first, held.columns[column], held.first);
    }
    held.isWhole = true;
  }

  /** An epoch's buffers. If its channels change, the later ones replace the earlier. */
  #heldIn(epoch, layout) {
    layout.key ??= JSON.stringify(layout);
    const held = this.#touch(epoch);
    if (held?.layout?.key === layout.key) return held;
    const first = Math.ceil(epoch * EPOCH_S * layout.rate_hz);
    const length = Math.ceil((epoch + 1) * EPOCH_S * layout.rate_hz) - first;
    const columns = layout.channels.map(() => new Float32Array(length).fill(NaN));
    return this.#keep(epoch, { layout, first, columns, filledUntil: first, isWhole: false });
  }

  #touch(epoch) {
    const held = this.#epochs.get(epoch);
    return held && this.#keep(epoch, held);
  }

  #keep(epoch, held) {
    this.#epochs.delete(epoch);
    this.#epochs.set(epoch, held);
    if (this.#epochs.size > MOST_EPOCHS) this.#epochs.delete(this.#epochs.keys().next().value);
    return held;
  }
}

/** The epochs that a stretch of the night touches. */
export function epochsIn(startS, stopS) {
  return range(Math.max(Math.floor(startS / EPOCH_S), 0), Math.ceil(stopS / EPOCH_S));
}

/** `samples` is base 64 of little-endian 32-bit floats, one channel after the other. */
function decode({ layout, samples }) {
  const bytes = Uint8Array.fromBase64?.(samples) ?? bytesOf(atob(samples));
  const values = new Float32Array(bytes.buffer, 0, bytes.length / 4);
  const length = values.length / layout.channels.length;
  return layout.channels.map((_, column) => values.subarray(column * length, (column + 1) * length));
}

function bytesOf(text) {
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return bytes;
}

/** Each array comes with the number of its first sample. */
function copyOverlap(source, sourceFirst, target, targetFirst) {
  const first = Math.max(sourceFirst, targetFirst);
  const stop = Math.min(sourceFirst + source.length, targetFirst + target.length);
  if (first < stop) target.set(source.subarray(first - sourceFirst, stop - sourceFirst), first - targetFirst);
}
