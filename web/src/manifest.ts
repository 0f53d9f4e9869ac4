// Checks a manifest, of version 1 or older.

import { describe, type Description } from './description.js';
import { isFields, isText, type Fields } from './fields.js';

/** A box in degrees times 10^7, and a range of zooms. */
export interface Extent {
  west: number;
  south: number;
  east: number;
  north: number;
  minZoom: number;
  maxZoom: number;
}

export interface Slice extends Extent {
  /** Relative to the manifest's folder. */
  path: string;
  /** Differs whenever the bytes do. Other tools' manifests have none. */
  digest: string | undefined;
}

export interface Manifest extends Description {
  extent: Extent;
  /** In the order in which they are tried. */
  slices: Slice[];
}

const VERSION = 1;

export function parseManifest(bytes: ArrayBuffer): Manifest {
  const root = fields(JSON.parse(decode(new Uint8Array(bytes))), 'the manifest');
  if (typeof root.version === 'number' && root.version > VERSION) {
    throw new Error(`mosaic manifest version ${root.version} is not supported`);
  }
  return 'version' in root || 'slices' in root ? readCurrent(root) : readLegacy(root);
}

function readCurrent(root: Fields): Manifest {
  const slices = Object.entries(fields(root.slices, 'slices'));
  return {
    slices: slices.map(([path, entry]) => readSlice(path, fields(entry, path))),
    extent: readExtent(root.header, 'header'),
    ...describe([root]),
  };
}

/** Each key is a slice's path on the machine that made it, and each slice has metadata of its own. */
function readLegacy(root: Fields): Manifest {
  const entries = Object.entries(root).map(([path, entry]) => ({
    name: path.replace(/^.*[/\\]/, ''),
    entry: fields(entry, path),
  }));
  if (entries.length === 0) throw invalid('slices');
  const slices = entries.map(({ name, entry }) => readSlice(name, entry));
  const extents: Extent[] = slices;
  return { slices, extent: extents.reduce(union), ...describe(entries.map(({ entry }) => entry)) };
}

function readSlice(path: string, entry: Fields): Slice {
  if (typeof entry.face === 'number') {
    throw new Error('its tiles are on the S2 cube, and only Web Mercator can be drawn');
  }
  if (path === '' || path.startsWith('/') || path.includes('://')) {
    throw new Error(`the slice "${path}" is not a relative path`);
  }
  const digest = isText(entry.blake3) ? entry.blake3 : undefined;
  return { path, digest, ...readExtent(entry.header, `${path}.header`) };
}

/** Slices lie beside the manifest's own URL even after a redirect, which may lead to a link that expires. */
export function urlBeside(manifestUrl: string, path: string): string {
  return new URL(path.split('/').map(encodeURIComponent).join('/'), manifestUrl).href;
}

function readExtent(value: unknown, name: string): Extent {
  const header = fields(value, name);
  const integer = (key: string): number => {
    const field = header[key];
    if (typeof field !== 'number' || !Number.isInteger(field)) throw invalid(`${name}.${key}`);
    return field;
  };
  return {
    west: integer('min_lon_e7'),
    south: integer('min_lat_e7'),
    east: integer('max_lon_e7'),
    north: integer('max_lat_e7'),
    minZoom: integer('min_zoom'),
    maxZoom: integer('max_zoom'),
  };
}

function union(a: Extent, b: Extent): Extent {
  return {
    west: Math.min(a.west, b.west),
    south: Math.min(a.south, b.south),
    east: Math.max(a.east, b.east),
    north: Math.max(a.north, b.north),
    minZoom: Math.min(a.minZoom, b.minZoom),
    maxZoom: Math.max(a.maxZoom, b.maxZoom),
  };
}

/** Text as editors save it: UTF-8, or UTF-16 with a byte-order mark. The decoder drops any mark. */
function decode(bytes: Uint8Array): string {
  const encoding = bytes[0] === 0xff ? 'utf-16le' : bytes[0] === 0xfe ? 'utf-16be' : 'utf-8';
  return new TextDecoder(encoding).decode(bytes);
}

function fields(value: unknown, name: string): Fields {
  if (!isFields(value)) throw invalid(name);
  return value;
}

function invalid(name: string): Error {
  return new Error(`not a valid mosaic manifest: ${name} is missing or mistyped`);
}
