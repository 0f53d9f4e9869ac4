// PMTiles archives in a store: slices, and single archives that stand for a mosaic of one slice.

import { bytesToHeader, EtagMismatch, type Source } from 'pmtiles';

import { describe } from '../description.js';
import type { Manifest } from '../manifest.js';
import { E7 } from '../routing.js';
import { decompress, MOST_BYTES, tooLarge } from './bytes.js';
import type { Content, Store } from './store.js';

export const HEADER = { offset: 0, length: 127 };

/** @param pinned The version that the file must have, if it is known before the header is read. */
export function sourceOf(store: Store, path: string, key: string, pinned?: string): Source {
  return {
    getKey: () => key,
    async getBytes(offset, length, _, etag) {
      if (length > MOST_BYTES) throw tooLarge();
      if (length === 0) return { data: new ArrayBuffer(0), etag };
      const found = await store.read(path, { range: { offset, length } });
      if (!found) throw new Error('there is no such file');
      const expected = pinned ?? etag;
      if (expected && found.version && found.version !== expected) throw new EtagMismatch('it changed while it was read');
      // The first read is of 16 KiB, however small the file is.
      if (found.bytes.byteLength < (offset === 0 ? HEADER.length : length)) throw new Error('the file is cut short');
      return { data: found.bytes, etag: found.version };
    },
  };
}

/** Describes the archive that starts with `start`, and gives the size of its metadata. */
export async function archiveAsMosaic(store: Store, path: string, start: Content): Promise<[Manifest, number]> {
  const magic = new TextDecoder().decode(start.bytes.slice(0, 8));
  if (magic !== 'PMTiles\x03' || start.bytes.byteLength < HEADER.length) throw new Error('not a PMTiles 3 archive');
  const header = bytesToHeader(start.bytes);
  const { jsonMetadataOffset, jsonMetadataLength, minZoom, maxZoom } = header;
  const { data } = await sourceOf(store, path, path, start.version).getBytes(jsonMetadataOffset, jsonMetadataLength);
  const text = data.byteLength > 0 ? new TextDecoder().decode(await decompress(data, header.internalCompression)) : '';
  const metadata: unknown = JSON.parse(text || '{}');

  const e7 = (degrees: number) => Math.round(degrees * E7);
  const box = { west: e7(header.minLon), south: e7(header.minLat), east: e7(header.maxLon), north: e7(header.maxLat) };
  const center = { center_lon_e7: e7(header.centerLon), center_lat_e7: e7(header.centerLat), center_zoom: header.centerZoom };
  // Bounds are often wrong, so the directories alone say which tiles there are.
  const world = { west: e7(-180), south: e7(-90), east: e7(180), north: e7(90) };
  const manifest = {
    extent: { ...box, minZoom, maxZoom },
    slices: [{ path, digest: start.version, ...world, minZoom, maxZoom }],
    ...describe([{ metadata, header: { tile_type: header.tileType, ...center } }]),
  };
  return [manifest, text.length];
}
