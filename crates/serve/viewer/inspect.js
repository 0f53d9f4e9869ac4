// What a click on the map tells: the slice there, and the topmost feature.

/** @import { Map as MapView, MapGeoJSONFeature } from 'maplibre-gl' */
/** @import { Slice } from './tileset.js' */

import { element } from './dom.js';
import { SLICE_LAYERS } from './style.js';
import { sizeOf, zooms } from './words.js';

/** @param {MapView} map */
export function inspectOnClick(map) {
  // Any wider, and on a phone there are places where it fits neither above the finger nor beside it.
  const popup = new maplibregl.Popup({ closeButton: false, closeOnClick: false, maxWidth: 'min(460px, 62vw)' });
  popup.on('close', () => map.removeFeatureState({ source: 'slices' }));
  // Another zoom may have other slices.
  map.on('zoomstart', () => popup.remove());

  map.on('click', ({ point, lngLat }) => {
    popup.remove();
    const found = map.queryRenderedFeatures(point);
    const panes = found.filter(({ layer }) => layer.id === SLICE_LAYERS[0]);
    const slices = [...new Map(panes.map((pane) => [pane.id, pane])).values()];
    const features = found.filter(({ source }) => source === 'tiles').slice(0, 1);
    const sections = [...slices.map(sliceSection), ...features.map(featureSection)];
    if (sections.length === 0) return;
    for (const { id } of slices) map.setFeatureState({ source: 'slices', id }, { chosen: true });
    popup.setLngLat(lngLat).setDOMContent(element('div', ...sections)).addTo(map);
  });
}

/** @param {MapGeoJSONFeature} pane */
function sliceSection(pane) {
  const slice = /** @type {Slice} */ (pane.properties);
  const facts = `${sizeOf([slice])} · ${zooms(slice.min_zoom, slice.max_zoom)}`;
  return element('section', element('h2', slice.name), element('p', facts));
}

/** @param {MapGeoJSONFeature} feature */
function featureSection({ sourceLayer, properties }) {
  const rows = Object.entries(properties).flatMap(([key, value]) => [element('dt', key), element('dd', String(value))]);
  return element('section', element('h2', sourceLayer ?? ''), element('dl', ...rows));
}
