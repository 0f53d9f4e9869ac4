import type { Revision } from './revision.js';
import { E7 } from './routing.js';

/** The keys of TileJSON that maps read, except for the URL of the tiles. */
export interface TileJson {
  tilejson: '3.0.0';
  minzoom: number;
  maxzoom: number;
  /** West, south, east and north, in degrees. */
  bounds?: [number, number, number, number];
  /** Longitude, latitude and zoom. */
  center?: [number, number, number];
  /** `mvt`, `png`, `jpg`, `webp`, `avif` or `mlt`. */
  format?: string;
  /** The pixels along a side, for pictures only. */
  tileSize?: number;
  /** `terrarium`, `mapbox` or `custom` for heights, or `mlt`. */
  encoding?: string;
  redFactor?: number;
  greenFactor?: number;
  blueFactor?: number;
  baseShift?: number;
  vector_layers?: { id: string; fields: object }[];
  attribution?: string;
}

export async function tileJson(revision: Revision): Promise<TileJson> {
  const { extent, center, format, layers, attribution, encoding, factors } = revision.manifest;
  const { west, south, east, north } = extent;
  const tileSize = await revision.tileSize();
  return {
    tilejson: '3.0.0',
    minzoom: extent.minZoom,
    maxzoom: extent.maxZoom,
    // Under a box that is empty or wraps, MapLibre would ask for no tile at all.
    ...(west < east && south < north && { bounds: [west / E7, south / E7, east / E7, north / E7] }),
    ...(center && { center: [center[0] / E7, center[1] / E7, center[2]] }),
    ...(format && { format: format.extensions[0] }),
    ...(tileSize && { tileSize }),
    ...(encoding && { encoding }),
    ...(encoding === 'custom' && factors),
    // It would take an empty list to mean that every layer of the style is wrong.
    ...(layers.length > 0 && { vector_layers: layers.map(({ id }) => ({ id, fields: {} })) }),
    ...(attribution && { attribution }),
  };
}
