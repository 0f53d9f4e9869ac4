// Drives npm's s2-pmtiles: `cube.mjs write ARCHIVE`, or `cube.mjs read MANIFEST` on its slices.

import assert from 'node:assert/strict';
import { Buffer } from 'node:buffer';
import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { argv } from 'node:process';

import { BufferReader, Compression, S2PMTilesReader, S2PMTilesWriter, TileType } from 's2-pmtiles';

/** @typedef {import('s2-pmtiles').Face} Face */

const ZOOM = 7;

/**
 * Enough tiles on each face that its directory needs leaves.
 * @returns {Generator<[Face, number, number, Buffer]>}
 */
function* tiles() {
  for (const face of /** @type {Face[]} */ ([0, 1, 2, 3, 4, 5])) {
    for (let x = 0; x < 40; x++) {
      for (let y = 0; y < 128; y++) yield [face, x, y, Buffer.from(`\x89PNG of ${face}/${x}/${y}`, 'latin1')];
    }
  }
}

/** @param {string} path */
async function write(path) {
  const bytes = Buffer.alloc(4 << 20);
  let length = 0;
  /** @param {Uint8Array} data */
  const appendSync = (data) => {
    bytes.set(data, length);
    length += data.length;
  };
  /** @type {import('s2-pmtiles').Writer} */
  const sink = {
    appendSync,
    append: async (data) => appendSync(data),
    write: async (data, offset) => bytes.set(data, offset),
  };
  const writer = new S2PMTilesWriter(sink, TileType.Png, Compression.None);
  for (const [face, x, y, data] of tiles()) await writer.writeTileS2(face, ZOOM, x, y, data);
  await writer.commit(/** @type {import('s2-pmtiles').Metadata} */ ({ name: 'cube' }));
  writeFileSync(path, bytes.subarray(0, length));
}

/** @param {string} manifest */
async function read(manifest) {
  /** @type {Record<string, {face: Face, tile_bounds: number[], header: {min_zoom: number}}>} */
  const entries = JSON.parse(readFileSync(manifest, 'utf8')).slices;
  const slices = Object.entries(entries).map(([name, entry]) => {
    const bytes = new Uint8Array(readFileSync(join(dirname(manifest), name)));
    return { ...entry, reader: new S2PMTilesReader(new BufferReader(bytes)) };
  });
  for (const [face, x, y, data] of tiles()) {
    const holders = slices.filter((slice) => {
      const [left, top, right, bottom] = slice.tile_bounds;
      const [column, row] = [x, y].map((index) => index >> (ZOOM - slice.header.min_zoom));
      return slice.face === face && left <= column && column <= right && top <= row && row <= bottom;
    });
    assert.equal(holders.length, 1, `slices for ${data}`);
    const found = await holders[0].reader.getTileS2(face, ZOOM, x, y);
    assert.equal(Buffer.from(found ?? []).toString(), data.toString());
  }
}

await (argv[2] === 'write' ? write : read)(argv[3]);
