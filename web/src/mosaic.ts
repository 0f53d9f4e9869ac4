import { PMTiles, SharedPromiseCache } from 'pmtiles';

import { safeAttribution } from './attribution.js';
import { failure } from './failure.js';
import { parseManifest, urlBeside, type Manifest } from './manifest.js';
import { Reader, type Host } from './reader.js';
import { Revision } from './revision.js';
import { isOnGrid } from './routing.js';
import { tileJson, type TileJson } from './tilejson.js';

/** A mosaic on static hosting, which may be rebuilt while a map shows it. */
export class Mosaic {
  /** The manifest's absolute URL. */
  readonly url: string;
  readonly #reader: Reader;

  /** @param url The manifest's URL, which may be relative to the page. */
  constructor(url: string | URL) {
    this.url = new URL(url, 'document' in globalThis ? document.baseURI : undefined).href;
    this.#reader = new Reader(staticHost(this.url));
  }

  /** What a map needs to know of the tileset. The attribution is HTML that is safe to show. */
  async tileJson(): Promise<TileJson> {
    const described = await this.#reader.read(tileJson);
    return { ...described, ...(described.attribution && { attribution: safeAttribution(described.attribution) }) };
  }

  /** A tile's decompressed bytes, or nothing if the mosaic has no such tile. */
  async tile(z: number, x: number, y: number, signal?: AbortSignal): Promise<ArrayBuffer | undefined> {
    const tile = { z, x, y };
    if (!isOnGrid(tile)) return undefined;
    return (await this.#reader.read((revision) => revision.tile(tile, signal), signal))?.bytes;
  }
}

function staticHost(url: string): Host {
  let loading: Promise<Revision> | undefined;
  return {
    share: (_, load) => (loading ??= load().finally(() => (loading = undefined))),
    async load(failed) {
      const manifest = await fetchManifest(url, failed ? 'reload' : 'default').catch((error: unknown) => {
        if (failed) return failed.manifest;
        throw failure(url, error);
      });
      // A new one even for the same manifest, because a cache of `pmtiles` also keeps failures.
      const directories = new SharedPromiseCache();
      const archives = new Map<string, PMTiles>();
      return new Revision(manifest, ({ path }) => {
        const location = urlBeside(url, path);
        const archive = archives.get(location) ?? new PMTiles(location, directories);
        archives.set(location, archive);
        return { archive, location };
      });
    },
  };
}

async function fetchManifest(url: string, cache: RequestCache): Promise<Manifest> {
  const response = await fetch(url, { cache });
  if (!response.ok) throw new Error(`the host answered ${response.status}`);
  return parseManifest(await response.arrayBuffer());
}
