// What the server says about its tileset.

/**
 * @typedef {object} Slice
 * @property {string} name
 * @property {number | null} [size]
 * @property {number} min_zoom
 * @property {number} max_zoom
 */

/** @typedef {Awaited<ReturnType<typeof fetchTileset>>} Tileset */

const S2_MESSAGE =
  'This tileset is on the S2 cube, and the viewer draws only Web Mercator. ' +
  'Point an S2 client at s2tiles.json.';

const TERRAIN_ENCODINGS = /** @type {const} */ (['terrarium', 'mapbox']);
const PICTURE_SIZES = [64, 128, 256, 512, 1024, 2048];
/** The pixels across a tile whose zoom is the map's own, as a vector tile's always is. */
const MAP_TILE_SIZE = 512;

export async function fetchTileset() {
  const response = await fetch('tiles.json');
  if (response.status === 404) throw new Error(S2_MESSAGE);
  const tileJson = await json(response);
  /** @type {GeoJSON.FeatureCollection<GeoJSON.Polygon, Slice>} */
  const outlines = await json(await fetch('slices.json'));
  /** @type {string} */
  const template = tileJson.tiles[0];
  const isVector = ['mvt', 'mlt'].includes(tileJson.format);
  return {
    name: String(tileJson.name || 'Unnamed tileset'),
    attribution: String(tileJson.attribution ?? ''),
    format: String(tileJson.format),
    isVector,
    terrain: isVector ? undefined : TERRAIN_ENCODINGS.find((name) => name === String(tileJson.encoding).toLowerCase()),
    // MBTiles has it as text.
    tileSize: isVector ? MAP_TILE_SIZE : (PICTURE_SIZES.find((size) => size === Number(tileJson.tileSize)) ?? 256),
    // Beside the page, which a proxy may have put under a prefix that the server does not know.
    tileUrl: new URL('.', location.href).href + template.slice(template.lastIndexOf('{z}')),
    minZoom: Number(tileJson.minzoom),
    maxZoom: Number(tileJson.maxzoom),
    bounds: /** @type {[number, number, number, number]} */ (tileJson.bounds),
    center: /** @type {[number, number]} */ (tileJson.center.slice(0, 2)),
    layers: isVector ? await layerNames(tileJson.vector_layers) : [],
    outlines,
    slices: outlines.features.map((feature) => feature.properties),
  };
}

/**
 * The layers that the metadata lists, or else those that the server finds in a sample of tiles.
 * @param {unknown} listed
 * @returns {Promise<string[]>}
 */
async function layerNames(listed) {
  const names = (Array.isArray(listed) ? listed : []).map((layer) => layer?.id).filter((id) => typeof id === 'string');
  return names.length > 0 ? [...new Set(names)] : Object.keys((await json(await fetch('s2tiles.json'))).layers);
}

/**
 * The zoom of the tiles that MapLibre draws at a zoom of the map.
 * @param {Tileset} tileset
 * @param {number} mapZoom
 */
export function tileZoom(tileset, mapZoom) {
  const exact = Math.max(0, mapZoom + Math.log2(MAP_TILE_SIZE / tileset.tileSize));
  return Math.min(tileset.maxZoom, tileset.isVector ? Math.floor(exact) : Math.round(exact));
}

/**
 * A zoom of the map at which it draws tiles of a zoom.
 * @param {Tileset} tileset
 * @param {number} zoom
 */
export function mapZoom(tileset, zoom) {
  return zoom - Math.log2(MAP_TILE_SIZE / tileset.tileSize);
}

/** @param {Response} response */
function json(response) {
  if (!response.ok) throw new Error(`${response.url} answered ${response.status}.`);
  return response.json();
}
