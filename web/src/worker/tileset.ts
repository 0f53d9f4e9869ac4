import { PMTiles } from 'pmtiles';

import { failure } from '../failure.js';
import { parseManifest, type Manifest, type Slice } from '../manifest.js';
import { Reader } from '../reader.js';
import { Revision, type OpenSlice } from '../revision.js';
import { archiveAsMosaic, HEADER, sourceOf } from './archive.js';
import { digestOf } from './bytes.js';
import type { Env } from './cloudflare.js';
import type { Location } from './config.js';
import { Directories } from './directories.js';
import { githubStore, throughSwaps } from './github.js';
import { logFailure } from './log.js';
import type { Memory } from './memory.js';
import { r2Store } from './r2.js';
import type { Store } from './store.js';
import { webStore } from './web.js';

/** Parsed JSON takes more memory than its text. */
const PARSED_BYTES_PER_BYTE = 3;
/** While a slice stays broken, each of its tiles would otherwise have the manifest read again. */
const PAUSE_AFTER_VAIN_RELOAD_MS = 5000;

/** A mosaic or an archive that the Worker has open, and that follows its rebuilds. */
export class Tileset {
  readonly #store: Store;
  readonly #reader: Reader;
  readonly #isArchive: boolean;
  #latest: { revision: Revision; version: string } | undefined;
  #checkedAt = 0;
  #reloadedInVainAt = 0;

  /** Tilesets are weighed with all else in memory, so any number can be configured. */
  static open(name: string, location: Location, memory: Memory, env: () => Env): Tileset {
    const key = `tileset ${name}`;
    const known = memory.get(key);
    if (known instanceof Tileset) return known;
    const tileset = new Tileset(key, location, memory, env);
    memory.set(key, tileset, 0);
    return tileset;
  }

  private constructor(
    private readonly key: string,
    private readonly location: Location,
    private readonly memory: Memory,
    env: () => Env,
  ) {
    this.#store = storeAt(location, memory, env);
    this.#isArchive = /\.pmtiles$/i.test(location.name);
    this.#reader = new Reader({
      load: (failed) => (failed ? this.#reload(failed) : this.#load()),
      share: (finished, load) => memory.share(key, finished, load),
    });
  }

  /** Reads, after looking for a rebuild if no request has done so for `poll` seconds. */
  async read<T>(poll: number, use: (revision: Revision) => Promise<T>): Promise<T> {
    if (Date.now() - this.#checkedAt >= poll * 1000) {
      this.#checkedAt = Date.now();
      await this.#reader.refresh().catch(keepServing);
    }
    return this.#reader.read(use);
  }

  /** Always gives another revision, by which the requests that wait know that it has been tried. */
  async #reload(failed: Revision): Promise<Revision> {
    if (Date.now() - this.#reloadedInVainAt >= PAUSE_AFTER_VAIN_RELOAD_MS) {
      const loaded = await this.#load().catch(keepServing);
      if (loaded && loaded.manifest !== failed.manifest) return loaded;
      this.#reloadedInVainAt = Date.now();
    }
    if (!this.#latest) return failed;
    const { revision, version } = this.#latest;
    return this.#adopt(revision.manifest, version);
  }

  /** Gives the same revision as before if the file is the same. */
  async #load(): Promise<Revision> {
    const { folder, name } = this.location;
    try {
      const found = await this.#store.read(name, { fresh: true, ...(this.#isArchive && { range: HEADER }) });
      if (!found) throw new Error('there is no such file');
      const version = `${await digestOf(found.bytes)} ${found.version ?? ''}`;
      if (this.#latest?.version === version) return this.#latest.revision;
      const [manifest, size] = this.#isArchive
        ? await archiveAsMosaic(this.#store, name, found)
        : [confined(parseManifest(found.bytes)), found.bytes.byteLength];
      this.memory.set(this.key, this, size * PARSED_BYTES_PER_BYTE);
      return this.#adopt(manifest, version);
    } catch (error) {
      throw failure(folder + name, error);
    }
  }

  #adopt(manifest: Manifest, version: string): Revision {
    const revision = new Revision(manifest, (slice) => this.#openSlice(slice, version));
    this.#latest = { revision, version };
    return revision;
  }

  #openSlice({ path, digest }: Slice, version: string): OpenSlice {
    const key = `${this.key} ${digest ?? version} ${path}`;
    const source = sourceOf(this.#store, path, key, this.#isArchive ? digest : undefined);
    // Tiles stay as they are stored, since the free plan gives a request 10 ms of CPU.
    const archive = new PMTiles(source, new Directories(this.memory), (bytes) => Promise.resolve(bytes));
    return { archive, location: this.location.folder + path };
  }
}

function storeAt(location: Location, memory: Memory, env: () => Env): Store {
  if (location.kind === 'r2') return r2Store(env, location.binding, location.prefix);
  if (location.kind === 'github') return githubStore(memory, env, location);
  const store = webStore(memory, location.url, location.name);
  return location.folder.includes('/releases/download/') ? throughSwaps(store, location.name) : store;
}

/** The configuration names a manifest, which must not hand out what lies outside its folder. */
function confined(manifest: Manifest): Manifest {
  const stray = manifest.slices.find(({ path }) => path.split('/').includes('..'));
  if (stray) throw new Error(`the slice "${stray.path}" is outside the manifest's folder`);
  return manifest;
}

function keepServing(error: unknown): undefined {
  logFailure('the earlier revision stays in use', error);
}
