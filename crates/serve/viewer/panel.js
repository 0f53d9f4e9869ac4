// The card beside the map: what the tileset is, its bands of zooms, and what is drawn.

/** @import { Map as MapView } from 'maplibre-gl' */
/** @import { Slice, Tileset } from './tileset.js' */

import { byId, element, textAndLinks } from './dom.js';
import { layerColour, SLICE_LAYERS } from './style.js';
import { mapZoom, tileZoom } from './tileset.js';
import { countOf, sizeOf, zooms } from './words.js';

/** Where the open card leaves most of the map in sight. */
const ROOMY = '(min-width: 700px) and (min-height: 500px)';

/** @param {Tileset} tileset */
export function introduce({ name, format, terrain, slices, attribution, isVector, layers }) {
  document.title = `${name} · smalti`;
  byId('name').append(name);
  byId('summary').append(`${terrain ? `${terrain} ${format}` : format} · ${countOf(slices)} · ${sizeOf(slices)}`);
  byId('fold').toggleAttribute('open', matchMedia(ROOMY).matches);
  byId('attribution').append(...textAndLinks(attribution));
  if (isVector && layers.length === 0) report('No vector layers were found, so only the slices are drawn.');
}

/** @param {string} problem */
export function report(problem) {
  Object.assign(byId('problem'), { textContent: problem, hidden: false });
}

/**
 * @param {MapView} map
 * @param {Tileset} tileset
 */
export function addControls(map, tileset) {
  toggles(byId('show-slices'), map, SLICE_LAYERS);
  byId('bands').append(...bandsOf(tileset.slices).map((band) => bandButton(map, tileset, band)));
  byId('layers').append(...tileset.layers.map((name, index) => layerSwitch(map, name, index)));
  byId('controls').hidden = false;
}

/**
 * Groups the slices that have the same zooms.
 * @param {Slice[]} slices
 */
function bandsOf(slices) {
  /** @type {Map<string, Slice[]>} */
  const bands = new Map();
  for (const slice of [...slices].sort((a, b) => a.min_zoom - b.min_zoom || a.max_zoom - b.max_zoom)) {
    const key = zooms(slice.min_zoom, slice.max_zoom);
    const band = bands.get(key) ?? [];
    band.push(slice);
    bands.set(key, band);
  }
  return [...bands.values()];
}

/**
 * @param {MapView} map
 * @param {Tileset} tileset
 * @param {Slice[]} band
 */
function bandButton(map, tileset, band) {
  const { min_zoom: min, max_zoom: max } = band[0];
  const button = element('button', element('span', zooms(min, max)), element('span', countOf(band)));
  button.addEventListener('click', () => map.easeTo({ zoom: mapZoom(tileset, min) }));
  const mark = () => {
    const zoom = tileZoom(tileset, map.getZoom());
    button.setAttribute('aria-current', String(min <= zoom && zoom <= max));
  };
  mark();
  map.on('zoom', mark);
  return button;
}

/**
 * @param {MapView} map
 * @param {string} name
 * @param {number} index
 */
function layerSwitch(map, name, index) {
  const box = Object.assign(element('input'), { type: 'checkbox', checked: true });
  toggles(box, map, map.getLayersOrder().filter((id) => map.getLayer(id)?.sourceLayer === name));
  const swatch = Object.assign(element('span'), { className: 'swatch' });
  swatch.style.background = layerColour(index);
  return element('label', box, name, swatch);
}

/**
 * @param {HTMLElement} box
 * @param {MapView} map
 * @param {string[]} layers
 */
function toggles(box, map, layers) {
  box.addEventListener('change', () => {
    for (const id of layers) map.setLayoutProperty(id, 'visibility', box.matches(':checked') ? 'visible' : 'none');
  });
}
