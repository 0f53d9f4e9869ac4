// What the requests of one isolate share. None may use another's pending promise or stream, so only
// finished values are kept, and a request that waits for one does so on a timer of its own.

/** Of the isolate's 128 MB, the rest is for the requests under way. */
const CAPACITY = 32 << 20;
const ITEM_OVERHEAD = 256;
const WAIT_STEP_MS = 10;
/** A request is dropped when its client leaves, and then never ends what it began. */
const LONGEST_WAIT_MS = 3000;

export class Memory {
  /** The least recently used first. */
  readonly #items = new Map<string, { value: unknown; bytes: number }>();
  /** When each load that is under way began. */
  readonly #loads = new Map<string, number>();
  #bytes = 0;

  get(key: string): unknown {
    const item = this.#items.get(key);
    if (item && this.#items.delete(key)) this.#items.set(key, item);
    return item?.value;
  }

  set(key: string, value: unknown, size: number): void {
    this.delete(key);
    const bytes = size + key.length + ITEM_OVERHEAD;
    for (const oldest of this.#items.keys()) {
      if (this.#bytes + bytes <= CAPACITY) break;
      this.delete(oldest);
    }
    this.#items.set(key, { value, bytes });
    this.#bytes += bytes;
  }

  delete(key: string): void {
    this.#bytes -= this.#items.get(key)?.bytes ?? 0;
    this.#items.delete(key);
  }

  /** The value of a key, which is loaded if it is not there. */
  async remember<T>(key: string, load: () => Promise<T>, sizeOf: (value: T) => number): Promise<T> {
    const finished = () => this.get(key) as T | undefined;
    return this.share(key, finished, async () => {
      const value = await load();
      this.set(key, value, sizeOf(value));
      return value;
    });
  }

  /** What `finished` gives, after waiting for any request that is loading it, or else what `load` gives. */
  async share<T>(key: string, finished: () => T | undefined, load: () => Promise<T>): Promise<T> {
    const arrived = Date.now();
    for (;;) {
      const value = finished();
      if (value !== undefined) return value;
      const began = this.#loads.get(key);
      if (began === undefined || Date.now() - Math.min(began, arrived) > LONGEST_WAIT_MS) break;
      await new Promise((resolve) => setTimeout(resolve, WAIT_STEP_MS));
    }
    this.#loads.set(key, Date.now());
    try {
      return await load();
    } finally {
      this.#loads.delete(key);
    }
  }
}
