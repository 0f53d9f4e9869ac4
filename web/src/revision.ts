import { tileIdToZxy, type Compression, type PMTiles } from 'pmtiles';

import { failure } from './failure.js';
import type { Manifest, Slice } from './manifest.js';
import { pictureWidth } from './picture.js';
import { candidates, type Tile } from './routing.js';

/** A slice, and what errors call it. */
export interface OpenSlice {
  archive: PMTiles;
  location: string;
}

export interface FoundTile {
  /** As the archive gives them, which decides whether they are still compressed. */
  bytes: ArrayBuffer;
  storedAs: Compression;
}

const USUAL_TILE_SIZE = 256;

/** One reading of the manifest, and the way to its tiles. */
export class Revision {
  readonly #open: (slice: Slice) => OpenSlice;
  #measuredSize: number | undefined;

  constructor(
    readonly manifest: Manifest,
    open: (slice: Slice) => OpenSlice,
  ) {
    this.#open = open;
  }

  async tile(tile: Tile, signal?: AbortSignal): Promise<FoundTile | undefined> {
    for (const slice of candidates(this.manifest.slices, tile)) {
      signal?.throwIfAborted();
      const { archive, location } = this.#open(slice);
      try {
        const found = await archive.getZxy(tile.z, tile.x, tile.y, signal);
        if (found) return { bytes: found.data, storedAs: (await archive.getHeader()).tileCompression };
      } catch (error) {
        throw failure(location, error);
      }
    }
    return undefined;
  }

  /** The pixels along a picture's side: what the metadata says, or else what the first tile has. */
  async tileSize(): Promise<number | undefined> {
    const { format, tileSize } = this.manifest;
    if (!format?.mediaType.startsWith('image/')) return undefined;
    if (isTileSize(tileSize)) return tileSize;
    // One tile that cannot be read is no reason to show none.
    this.#measuredSize ??= await this.#measure().catch(() => undefined);
    return isTileSize(this.#measuredSize) ? this.#measuredSize : USUAL_TILE_SIZE;
  }

  async #measure(): Promise<number | undefined> {
    const [slice] = this.manifest.slices;
    if (!slice) return undefined;
    const { archive } = this.#open(slice);
    const header = await archive.getHeader();
    const { rootDirectoryOffset, rootDirectoryLength } = header;
    const [first] = await archive.cache.getDirectory(archive.source, rootDirectoryOffset, rootDirectoryLength, header);
    const found = first && (await archive.getZxy(...tileIdToZxy(first.tileId)));
    return found && pictureWidth(found.data);
  }
}

/** With tiles of a few pixels, a map would ask for millions. */
function isTileSize(size: number | undefined): size is number {
  return size !== undefined && Number.isInteger(size) && size >= 64 && size <= 4096;
}
