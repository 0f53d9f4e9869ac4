// The reader that pages and the Worker share. They differ only in their `Host`.

import type { Revision } from './revision.js';

export interface Host {
  /** Reads the manifest. With `failed`, a tile of that revision could not be read. */
  load(failed?: Revision): Promise<Revision>;
  /** Runs `load` for one of the callers that need it at once. `finished` gives its result afterwards. */
  share(finished: () => Revision | undefined, load: () => Promise<Revision>): Promise<Revision>;
}

/** A tileset that may be rebuilt while it is read. */
export class Reader {
  readonly #host: Host;
  #current: Revision | undefined;

  constructor(host: Host) {
    this.#host = host;
  }

  /** Reads from the current revision and, if that fails, once more from a fresh one. */
  async read<T>(use: (revision: Revision) => Promise<T>, signal?: AbortSignal): Promise<T> {
    const revision = await this.#revision();
    try {
      return await use(revision);
    } catch {
      // A slice that has gone can look like any failure: a 404, a 403, or a refusal by CORS.
      signal?.throwIfAborted();
      return use(await this.#revision(revision));
    }
  }

  /** Looks for a rebuild, if the tileset has been read before. Other reads go on meanwhile. */
  async refresh(): Promise<void> {
    const before = this.#current;
    if (!before) return;
    const loaded = await this.#host.load();
    // Whatever has replaced it in the meantime may be newer.
    if (this.#current === before) this.#current = loaded;
  }

  async #revision(failed?: Revision): Promise<Revision> {
    const usable = () => (this.#current === failed ? undefined : this.#current);
    return usable() ?? this.#host.share(usable, async () => (this.#current = await this.#host.load(failed)));
  }
}
