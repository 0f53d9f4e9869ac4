import { readVarint, ResolvedValueCache, type Cache, type Compression, type Entry, type Header, type Source } from 'pmtiles';

import { decompress } from './bytes.js';
import type { Memory } from './memory.js';

const BYTES_PER_ENTRY = 80;
const MOST_ENTRIES = 200_000;

/** The headers and directories of all archives. The caches of `pmtiles` count them, and this weighs them. */
export class Directories implements Cache {
  constructor(private readonly memory: Memory) {}

  async getHeader(source: Source): Promise<Header> {
    return (await this.#start(source)).header;
  }

  async getDirectory(source: Source, offset: number, length: number, header: Header): Promise<Entry[]> {
    if (offset === header.rootDirectoryOffset) {
      const start = await this.#start(source);
      if (start.header.etag === header.etag) return start.root;
    }
    const key = `directory ${offset} ${header.etag ?? ''} ${source.getKey()}`;
    return this.memory.remember(key, () => parser().getDirectory(source, offset, length, header), sizeOf);
  }

  invalidate(source: Source): Promise<void> {
    this.memory.delete(`header ${source.getKey()}`);
    return Promise.resolve();
  }

  /** The header and the root, which one read gives. */
  async #start(source: Source): Promise<{ header: Header; root: Entry[] }> {
    const load = async () => {
      const cache = parser();
      const header = await cache.getHeader(source);
      const root = await cache.getDirectory(source, header.rootDirectoryOffset, header.rootDirectoryLength, header);
      return { header, root };
    };
    return this.memory.remember(`header ${source.getKey()}`, load, ({ root }) => sizeOf(root));
  }
}

/** `pmtiles` parses directories only inside its caches. */
function parser(): Cache {
  return new ResolvedValueCache(undefined, undefined, unpackDirectory);
}

async function unpackDirectory(packed: ArrayBuffer, compression: Compression): Promise<ArrayBuffer> {
  const bytes = await decompress(packed, compression);
  // `pmtiles` makes as many entries as a directory claims to have, and each takes at least four bytes.
  const entries = readVarint({ buf: new Uint8Array(bytes), pos: 0 });
  if (entries > bytes.byteLength / 4) throw new Error('a directory is damaged');
  if (entries > MOST_ENTRIES) throw new Error(`a directory has over ${MOST_ENTRIES} entries, too many for a Worker`);
  return bytes;
}

function sizeOf(entries: Entry[]): number {
  return entries.length * BYTES_PER_ENTRY;
}
