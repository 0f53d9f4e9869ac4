// A page that uses the packed module, through MapLibre or by making MapLibre's requests itself.

/** @import {} from 'maplibre-gl' */

import { addMosaicProtocol } from 'smalti-mosaic';

addMosaicProtocol(maplibregl);

/** @type {import('maplibre-gl').AddProtocolAction} */
let load;
addMosaicProtocol({ addProtocol: (_, action) => (load = action) });

/** The messages of the map's `error` events. @type {string[]} */
const errors = [];

/**
 * Draws a mosaic, or what a server's `tiles.json` describes: one layer of it, or else its pictures.
 * @param {string} manifest
 * @param {string | null} layer
 * @param {import('maplibre-gl').CameraOptions} camera
 */
function show(manifest, layer, camera) {
  const url = manifest.endsWith('/tiles.json') ? manifest : `mosaic://${manifest}`;
  /** @type {import('maplibre-gl').StyleSpecification} */
  const style = {
    version: 8,
    sources: { tiles: layer ? { type: 'vector', url } : { type: 'raster', url } },
    layers: [
      layer
        ? { id: 'tiles', source: 'tiles', type: 'fill', 'source-layer': layer }
        : { id: 'tiles', source: 'tiles', type: 'raster' },
    ],
  };
  const map = new maplibregl.Map({ container: 'map', style, attributionControl: { compact: false }, ...camera });
  map.on('error', ({ error }) => errors.push(error.message));
  Object.assign(window, { map });
}

/** @param {string} manifest */
async function tileJson(manifest) {
  return (await load({ url: `mosaic://${manifest}`, type: 'json' }, new AbortController())).data;
}

/**
 * A tile's bytes in Base64.
 * @param {string} manifest
 * @param {string} zxy
 */
async function tile(manifest, zxy, controller = new AbortController()) {
  const { data } = await load({ url: `mosaic://${manifest}/${zxy}`, type: 'arrayBuffer' }, controller);
  return btoa(Array.from(new Uint8Array(data), (byte) => String.fromCharCode(byte)).join(''));
}

Object.assign(window, { errors, show, tile, tileJson });
