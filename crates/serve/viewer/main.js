/** @import { Map as MapView } from 'maplibre-gl' */
/** @import { Tileset } from './tileset.js' */

import { withGapsAsNotFound } from './gaps.js';
import { inspectOnClick } from './inspect.js';
import { addControls, introduce, report } from './panel.js';
import { SLICE_LAYERS, styleFor } from './style.js';
import { fetchTileset, mapZoom, tileZoom } from './tileset.js';

const NO_MAPLIBRE = 'MapLibre could not be loaded. Without a way to the internet, start the server with --assets.';

/** @param {Tileset} tileset */
function draw(tileset) {
  if (!('maplibregl' in window)) throw new Error(NO_MAPLIBRE);
  const isPlaced = location.hash !== '';
  const style = styleFor(tileset.terrain ? { ...tileset, tileUrl: withGapsAsNotFound(tileset.tileUrl) } : tileset);
  const map = new maplibregl.Map({ container: 'map-area', style, hash: true, attributionControl: false });
  if (!isPlaced) frame(map, tileset);
  map.addControl(new maplibregl.NavigationControl());
  map.on('error', ({ error }) => report(error.message));
  map.once('style.load', () => {
    outlineSlicesOfZoom(map, tileset);
    addControls(map, tileset);
    inspectOnClick(map);
  });
  // For the browser's console.
  Object.assign(window, { map });
}

/**
 * Shows the whole tileset, or its centre if it has no tiles at so low a zoom.
 * @param {MapView} map
 * @param {Tileset} tileset
 */
function frame(map, tileset) {
  map.fitBounds(tileset.bounds, { padding: 24, maxZoom: mapZoom(tileset, tileset.maxZoom), animate: false });
  const lowest = mapZoom(tileset, tileset.minZoom);
  if (map.getZoom() < lowest) map.jumpTo({ center: tileset.center, zoom: lowest });
}

/**
 * @param {MapView} map
 * @param {Tileset} tileset
 */
function outlineSlicesOfZoom(map, tileset) {
  // MapLibre ignores a filter that equals the last.
  const filter = () => {
    const zoom = tileZoom(tileset, map.getZoom());
    for (const id of SLICE_LAYERS) {
      map.setFilter(id, ['all', ['<=', ['get', 'min_zoom'], zoom], ['>=', ['get', 'max_zoom'], zoom]]);
    }
  };
  filter();
  map.on('zoom', filter);
}

try {
  const tileset = await fetchTileset();
  introduce(tileset);
  draw(tileset);
} catch (error) {
  report(error instanceof Error ? error.message : String(error));
}
