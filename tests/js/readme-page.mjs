// `readme-page.mjs WORDS FOLDER` bundles the example of the package's README that has those words, as
// `page.html`, `page.js` and `page.css`. The page gets a `map.project` like MapLibre's.

import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { argv } from 'node:process';
import { fileURLToPath } from 'node:url';

import { build } from 'esbuild';

const LEAFLET = `window.map = { project: ([lon, lat]) => map.latLngToContainerPoint([lat, lon]) };`;
const OPENLAYERS = `import { fromLonLat } from 'ol/proj.js';
  const project = (place) => (([x, y]) => ({ x, y }))(map.getPixelFromCoordinate(fromLonLat(place)));
  map.once('rendercomplete', () => (window.map = { project }));`;
const PAGE = `<!doctype html>
<meta charset="utf-8">
<link rel="icon" href="data:,">
<link rel="stylesheet" href="page.css">
<script type="module" src="page.js"></script>
<div id="map" style="position: fixed; inset: 0; background: white"></div>`;

const [words, folder] = argv.slice(2);
const resolveDir = fileURLToPath(new URL('.', import.meta.url));
const readme = readFileSync(join(resolveDir, 'node_modules/smalti-mosaic/README.md'), 'utf8');
const example = [...readme.matchAll(/```js\n(.*?)```/gs)].map(([, code]) => code).find((code) => code.includes(words));
assert(example, `the README has no example with ${words}`);

await build({
  stdin: { contents: example + (example.includes('leaflet') ? LEAFLET : OPENLAYERS), resolveDir },
  bundle: true,
  format: 'esm',
  loader: { '.png': 'dataurl' },
  outfile: join(folder, 'page.js'),
});
writeFileSync(join(folder, 'page.html'), PAGE);
