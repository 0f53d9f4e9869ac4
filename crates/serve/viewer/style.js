// A MapLibre style for any tileset, with its slices outlined over it.

/** @import { ExpressionSpecification, LayerSpecification, StyleSpecification } from 'maplibre-gl' */
/** @import { RasterDEMSourceSpecification, RasterSourceSpecification, VectorSourceSpecification } from 'maplibre-gl' */
/** @import { Tileset } from './tileset.js' */

export const SLICE_LAYERS = ['slice-panes', 'slice-rims', 'slice-casings', 'slice-outlines'];

const BACKGROUND = '#14263c';
const GOLD = '#ffcb57';
const LAYER_COLOURS = ['#e9e4d4', '#6fc3df', '#8fd694', '#f29e7c', '#c3a6f0', '#f2d479', '#f08fb4', '#72d9c5'];
/** By metres. Many tilesets give the whole sea a height of 0. */
const HEIGHT_COLOURS = [
  [-6000, '#3d6a99'],
  [0, '#a5c8e1'],
  [1, '#9dbb8f'],
  [600, '#cfd3a2'],
  [1500, '#d2b98f'],
  [2800, '#b9a79a'],
  [4500, '#f4f2ef'],
];

/** @param {number} index */
export function layerColour(index) {
  return LAYER_COLOURS[index % LAYER_COLOURS.length];
}

/**
 * @param {Tileset} tileset
 * @returns {StyleSpecification}
 */
export function styleFor(tileset) {
  const { source, layers } = contentOf(tileset);
  const where = { tiles: [tileset.tileUrl], minzoom: tileset.minZoom, maxzoom: tileset.maxZoom, bounds: tileset.bounds };
  return {
    version: 8,
    sources: {
      tiles: { ...source, ...where },
      slices: { type: 'geojson', data: tileset.outlines, generateId: true, tolerance: 0 },
    },
    layers: [{ id: 'background', type: 'background', paint: { 'background-color': BACKGROUND } }, ...layers, ...sliceLayers()],
  };
}

/**
 * @param {Tileset} tileset
 * @returns {{ source: VectorSourceSpecification | RasterSourceSpecification | RasterDEMSourceSpecification, layers: LayerSpecification[] }}
 */
function contentOf({ isVector, format, layers, terrain, tileSize }) {
  if (isVector) return { source: { type: 'vector', encoding: format === 'mlt' ? 'mlt' : 'mvt' }, layers: vectorLayers(layers) };
  if (terrain) return { source: { type: 'raster-dem', encoding: terrain, tileSize }, layers: terrainLayers() };
  return { source: { type: 'raster', tileSize }, layers: [{ id: 'pictures', type: 'raster', source: 'tiles' }] };
}

/**
 * Shade alone would leave plains and seas as blank as a missing tile, so heights get colours too.
 * @returns {LayerSpecification[]}
 */
function terrainLayers() {
  /** @type {ExpressionSpecification} */
  const byHeight = ['interpolate', ['linear'], ['elevation'], ...HEIGHT_COLOURS.flat()];
  const light = { 'hillshade-shadow-color': '#2b2f3a', 'hillshade-highlight-color': '#fffaf0', 'hillshade-exaggeration': 0.45 };
  return [
    { id: 'heights', type: 'color-relief', source: 'tiles', paint: { 'color-relief-color': byHeight } },
    { id: 'shade', type: 'hillshade', source: 'tiles', paint: light },
  ];
}

/**
 * Metadata does not say what geometry a layer has, so each gets all three kinds, areas lowest.
 * @param {string[]} names
 * @returns {LayerSpecification[]}
 */
function vectorLayers(names) {
  const opacity = Math.max(0.15, 1 / names.length);
  /** @type {(type: string) => ExpressionSpecification} */
  const is = (type) => ['==', ['geometry-type'], type];
  const layers = names.map((name, index) => {
    const [colour, from] = [layerColour(index), { source: 'tiles', 'source-layer': name }];
    return /** @satisfies {LayerSpecification[]} */ ([
      { ...from, id: `areas-${index}`, type: 'fill', filter: is('Polygon'), paint: { 'fill-color': colour, 'fill-opacity': opacity } },
      { ...from, id: `borders-${index}`, type: 'line', filter: is('Polygon'), paint: { 'line-color': BACKGROUND, 'line-width': 0.7 } },
      { ...from, id: `lines-${index}`, type: 'line', filter: is('LineString'), paint: { 'line-color': colour } },
      { ...from, id: `points-${index}`, type: 'circle', filter: is('Point'), paint: { 'circle-color': colour, 'circle-radius': 2.5 } },
    ]);
  });
  return (layers[0] ?? []).flatMap((_, kind) => layers.map((kinds) => kinds[kind]));
}

/**
 * The panes are clear, so that the tiles keep their colours. They are there to be clicked.
 * @returns {LayerSpecification[]}
 */
function sliceLayers() {
  /** @type {(chosen: number, other: number) => ExpressionSpecification} */
  const ifChosen = (chosen, other) => ['case', ['boolean', ['feature-state', 'chosen'], false], chosen, other];
  const [panes, rims, casings, outlines] = SLICE_LAYERS;
  const line = /** @type {const} */ ({ type: 'line', source: 'slices' });
  return [
    { id: panes, type: 'fill', source: 'slices', paint: { 'fill-opacity': 0 } },
    // Inside the outline, to tell on which side of it the chosen slice lies.
    { ...line, id: rims, paint: { 'line-color': GOLD, 'line-width': 14, 'line-offset': 7, 'line-opacity': ifChosen(0.4, 0) } },
    // Gold alone is lost on pale tiles.
    { ...line, id: casings, paint: { 'line-color': BACKGROUND, 'line-width': ifChosen(5, 3.5), 'line-opacity': 0.7 } },
    { ...line, id: outlines, paint: { 'line-color': GOLD, 'line-width': ifChosen(3, 1.5) } },
  ];
}
