import type { Extent, Slice } from './manifest.js';

export interface Tile {
  z: number;
  x: number;
  y: number;
}

type Box = Pick<Extent, 'west' | 'south' | 'east' | 'north'>;

export const E7 = 1e7;
const MAX_ZOOM = 26;

export function isOnGrid({ z, x, y }: Tile): boolean {
  return [z, x, y].every((part) => Number.isInteger(part) && part >= 0) && z <= MAX_ZOOM && Math.max(x, y) < 2 ** z;
}

/**
 * The slices that may hold a tile: first those around its centre, then others that touch it.
 *
 * The second kind matters for other tools' mosaics, whose boxes can be loose or overlap.
 */
export function candidates(slices: Slice[], tile: Tile): Slice[] {
  const edges = edgesOf(tile);
  const [lon, lat] = [(edges.west + edges.east) / 2, (edges.south + edges.north) / 2];
  const isAroundCentre = (slice: Slice) => touches(slice, { west: lon, south: lat, east: lon, north: lat });
  const touching = slices.filter(
    (slice) => slice.minZoom <= tile.z && tile.z <= slice.maxZoom && touches(slice, edges),
  );
  return [...touching.filter(isAroundCentre), ...touching.filter((slice) => !isAroundCentre(slice))];
}

function edgesOf({ z, x, y }: Tile): Box {
  const side = 2 ** z;
  const lon = (column: number) => Math.round(((column / side) * 360 - 180) * E7);
  const lat = (row: number) => {
    const radians = Math.atan(Math.sinh(Math.PI * (1 - (2 * row) / side)));
    return Math.round(((radians * 180) / Math.PI) * E7);
  };
  return { west: lon(x), south: lat(y + 1), east: lon(x + 1), north: lat(y) };
}

function touches(a: Box, b: Box): boolean {
  return a.west <= b.east && b.west <= a.east && a.south <= b.north && b.south <= a.north;
}
