// What a tileset's header and metadata say about its tiles.

import { isFields, isText, type Fields } from './fields.js';

export interface Format {
  /** The usual one first. */
  extensions: [string, ...string[]];
  mediaType: string;
}

export interface Description {
  format: Format | undefined;
  name: string | undefined;
  description: string | undefined;
  /** Untrusted HTML. */
  attribution: string | undefined;
  /** Longitude and latitude in degrees times 10^7, and zoom. */
  center: [number, number, number] | undefined;
  layers: (Fields & { id: string })[];
  /** What MapLibre must be told to decode the tiles. */
  encoding: string | undefined;
  /** The numbers that turn colours into heights, if the encoding is `custom`. */
  factors: Record<string, number>;
  tileSize: number | undefined;
}

const MAPLIBRE_TILE_TYPE = 6;
/** By the tile type of PMTiles. */
const FORMATS = new Map<unknown, Format>([
  [1, { extensions: ['mvt', 'pbf'], mediaType: 'application/vnd.mapbox-vector-tile' }],
  [2, { extensions: ['png'], mediaType: 'image/png' }],
  [3, { extensions: ['jpg', 'jpeg'], mediaType: 'image/jpeg' }],
  [4, { extensions: ['webp'], mediaType: 'image/webp' }],
  [5, { extensions: ['avif'], mediaType: 'image/avif' }],
  [MAPLIBRE_TILE_TYPE, { extensions: ['mlt'], mediaType: 'application/vnd.maplibre-vector-tile' }],
]);
const ELEVATION_ENCODINGS = ['mapbox', 'terrarium', 'custom'];
const ELEVATION_FACTORS = ['redFactor', 'greenFactor', 'blueFactor', 'baseShift'];

/** Merges the `metadata` and `header` of several parts. Metadata of a wrong type is left out. */
export function describe(parts: Fields[]): Description {
  const values = (section: string, key: string): unknown[] =>
    parts.map((part) => part[section]).flatMap((found) => (isFields(found) ? found[key] : []));
  const text = (key: string) => values('metadata', key).find(isText);
  // Metadata that came from MBTiles has its numbers as text.
  const number = (section: string, key: string) =>
    values(section, key)
      .map((value) => (isText(value) ? parseFloat(value) : value))
      .find((value): value is number => Number.isFinite(value));

  const tileType = number('header', 'tile_type');
  const [lon, lat, zoom] = ['center_lon_e7', 'center_lat_e7', 'center_zoom'].map((key) => number('header', key));
  const layers = values('metadata', 'vector_layers').filter(isLayer);
  const elevation = ELEVATION_ENCODINGS.find((name) => name === text('encoding')?.trim().toLowerCase());
  const factors = ELEVATION_FACTORS.map((key) => [key, number('metadata', key)] as const);
  return {
    format: FORMATS.get(tileType),
    name: text('name'),
    description: text('description'),
    attribution: text('attribution'),
    center: lon === undefined || lat === undefined || zoom === undefined ? undefined : [lon, lat, zoom],
    layers: [...new Map(layers.map((layer) => [layer.id, layer])).values()],
    encoding: tileType === MAPLIBRE_TILE_TYPE ? 'mlt' : elevation,
    factors: Object.fromEntries(factors.flatMap(([key, value]) => (value === undefined ? [] : [[key, value]]))),
    tileSize: number('metadata', 'tileSize'),
  };
}

function isLayer(value: unknown): value is Fields & { id: string } {
  return isFields(value) && isText(value.id);
}
