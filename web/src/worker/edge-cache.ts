// Whole tiles in Cloudflare's cache, which refuses ranges.

import { Compression } from 'pmtiles';

import type { Revision } from '../revision.js';
import { candidates, type Tile } from '../routing.js';
import { digestOf } from './bytes.js';
import { edgeCache, type Context } from './cloudflare.js';
import { logFailure } from './log.js';

export interface StoredTile {
  bytes: ArrayBuffer;
  /** The `Content-Encoding` of the bytes. */
  coding: string;
  digest: string;
}

export interface Scope {
  /** A URL of the Worker's own, which the keys start with. */
  base: string;
  /** Where the tileset is, since a later deployment may give its name to another. */
  location: string;
  /** For how many seconds to keep a tile whose slice may change under the same key. */
  briefly: number;
  context: Context;
}

const WEEK = 7 * 24 * 60 * 60;
const CODINGS = new Map([
  [Compression.Gzip, 'gzip'],
  [Compression.Brotli, 'br'],
  [Compression.Zstd, 'zstd'],
]);

/** The key holds the digests of the tile's slices, so a rebuild needs no purge and spares what it left alone. */
export async function cachedTile(revision: Revision, tile: Tile, scope: Scope): Promise<StoredTile | undefined> {
  const slices = candidates(revision.manifest.slices, tile);
  if (slices.length === 0) return undefined;
  const version = await digestOf(JSON.stringify([scope.location, slices.map(({ path, digest }) => [path, digest])]));
  const key = `${scope.base}/.cache/${version}/${tile.z}/${tile.x}/${tile.y}`;
  const hit = await lookUp(key).catch(ignoreCache);
  if (hit) return hit.tile;

  const found = await revision.tile(tile);
  const stored = found && {
    bytes: found.bytes,
    coding: CODINGS.get(found.storedAs) ?? 'identity',
    digest: await digestOf(found.bytes),
  };
  const seconds = slices.every(({ digest }) => digest !== undefined) ? WEEK : scope.briefly;
  if (seconds > 0) scope.context.waitUntil(keep(key, stored, seconds).catch(ignoreCache));
  return stored;
}

async function lookUp(key: string): Promise<{ tile: StoredTile | undefined } | undefined> {
  const response = await edgeCache().match(key);
  if (!response) return undefined;
  const [coding, digest] = ['tile-coding', 'tile-digest'].map((name) => response.headers.get(name));
  const bytes = await response.arrayBuffer();
  return { tile: coding && digest ? { bytes, coding, digest } : undefined };
}

/** The coding is in a header that the cache does not know, so that it leaves the bytes alone. */
async function keep(key: string, tile: StoredTile | undefined, seconds: number): Promise<void> {
  const headers = {
    'cache-control': `public, max-age=${seconds}`,
    ...(tile && { 'tile-coding': tile.coding, 'tile-digest': tile.digest }),
  };
  await edgeCache().put(key, new Response(tile?.bytes ?? '', { headers }));
}

function ignoreCache(error: unknown): undefined {
  logFailure('the edge cache failed', error);
}
