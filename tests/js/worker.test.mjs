// The Worker in workerd, on R2 and on web servers. `SMALTI_BIN` is the binary that makes the mosaics.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';

import { Mosaic } from 'smalti-mosaic';
import { createWorker } from 'smalti-mosaic/worker';

import { startWorker } from './workerd.mjs';

const MANIFEST = 'map.mosaic.json';
const ARCHIVE = 'map.pmtiles';
const HOUR = 3600;
const ADDRESSES = [0, 1, 2, 3].flatMap((z) =>
  Array.from({ length: 4 ** z }, (_, at) => `${z}/${at >> z}/${at % 2 ** z}`),
);

/** 2 KiB that start as a PNG of 512 pixels does, and are like no other tile of any revision. */
function picture(revision, zxy) {
  const noise = createHash('shake256', { outputLength: 2048 }).update(`${revision} ${zxy}`).digest();
  return Buffer.concat([Buffer.from('89504e470d0a1a0a0000000d494844520000020000000200', 'hex'), noise]);
}

/** The files of a mosaic whose directories have leaves, and of the same tiles as one archive. */
function build(tiles, extension, metadata = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'smalti-worker-'));
  for (const [zxy, bytes] of tiles) {
    mkdirSync(dirname(join(folder, 'tiles', zxy)), { recursive: true });
    writeFileSync(join(folder, 'tiles', `${zxy}.${extension}`), bytes);
  }
  writeFileSync(join(folder, 'tiles/metadata.json'), JSON.stringify(metadata));
  const smalti = (line) => execFileSync(process.env.SMALTI_BIN, line.split(' '), { cwd: folder, env: {}, stdio: 'pipe' });
  smalti(`slice tiles -o out/${MANIFEST} --size-limit 64K --root-size 192 --leaf-size 8 --directory-compression none`);
  smalti(`join out/${MANIFEST} -o out/${ARCHIVE}`);
  const files = new Map(readdirSync(join(folder, 'out')).map((name) => [name, readFileSync(join(folder, 'out', name))]));
  rmSync(folder, { recursive: true });
  return files;
}

const WORLDS = [0, 1].map((revision) => build(ADDRESSES.map((zxy) => [zxy, picture(revision, zxy)]), 'png'));
const SLICES = Object.keys(JSON.parse(WORLDS[0].get(MANIFEST)).slices);

function manifestWith(change) {
  const manifest = JSON.parse(WORLDS[0].get(MANIFEST));
  change(manifest);
  return Buffer.from(JSON.stringify(manifest));
}

/** The deadline only turns a hang into a failure. */
async function until(condition, describe = () => condition) {
  const deadline = Date.now() + 30_000;
  while (!(await condition())) {
    assert(Date.now() < deadline, `waited in vain for ${describe()}`);
    await sleep(20);
  }
}

async function worker(t, config, variables = {}) {
  const log = [];
  const { miniflare, url } = await startWorker(config, variables, (line) => log.push(line));
  t.after(() => miniflare.dispose());
  return {
    url,
    log,
    logs: (words) => until(() => log.some((line) => line.includes(words)), () => `${words} in ${log.join('\n')}`),
    bucket: () => miniflare.getR2Bucket('MAPS'),
    // Not by `fetch`, which would decode the body.
    async get(path, headers = {}, method = 'GET') {
      const [response] = await once(request(url + path, { headers, method, agent: false }).end(), 'response');
      return { status: response.statusCode, headers: response.headers, bytes: await buffer(response) };
    },
  };
}

/** A file host that records its requests. `intercept` may answer one first, and then returns something. */
async function host(t, initial, intercept = () => undefined) {
  const [files, requests] = [new Map(initial), []];
  const server = createServer(async (asked, response) => {
    requests.push(asked);
    if (await intercept(asked, response)) return;
    const file = files.get(new URL(asked.url, 'http://host').pathname.slice(1));
    if (!file) return response.writeHead(404).end();
    response.setHeader('etag', `"${createHash('md5').update(file).digest('hex')}"`);
    if (!asked.headers.range) return response.end(file);
    const [first, last] = asked.headers.range.match(/\d+/g).map(Number);
    const part = file.subarray(first, last + 1);
    response.writeHead(206, { 'content-range': `bytes ${first}-${first + part.length - 1}/${file.length}` }).end(part);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  const count = (words) => requests.filter((asked) => asked.url.includes(words)).length;
  return { url: `http://127.0.0.1:${server.address().port}`, files, requests, count };
}

/** Asks for tiles all at once, and gives the revisions that they came from. */
async function revisionsOf(served, name, addresses = ADDRESSES) {
  const revisionOf = async (zxy) => {
    const { status, bytes } = await served.get(`/${name}/${zxy}.png`);
    assert.equal(status, 200, `${name}/${zxy}: ${served.log.join('\n')}`);
    const revision = [0, 1].find((revision) => bytes.equals(picture(revision, zxy)));
    assert.notEqual(revision, undefined, `${name}/${zxy} has other bytes`);
    return revision;
  };
  return [...new Set(await Promise.all(addresses.map(revisionOf)))].sort();
}

/** In the order of a rebuild with `--keep 0`. */
async function publish(bucket, files, old = new Map()) {
  // Miniflare reaches the bucket over pooled connections, and may take one just as workerd closes it.
  const twice = (call) => call().catch(call);
  const put = (name) => twice(() => bucket.put(`in/${name}`, new Uint8Array(files.get(name))));
  for (const name of files.keys()) if (name !== MANIFEST) await put(name);
  await put(MANIFEST);
  for (const name of old.keys()) if (!files.has(name)) await twice(() => bucket.delete(`in/${name}`));
}

const ON_R2 = { mosaic: `r2://MAPS/in/${MANIFEST}`, 'one/archive': `r2://MAPS/in/${ARCHIVE}` };

test('R2 is served to concurrent requests, and none fails during a rebuild', async (t) => {
  const served = await worker(t, { tilesets: ON_R2, poll: 0 });
  const bucket = await served.bucket();
  const readBoth = () => Promise.all(Object.keys(ON_R2).map((name) => revisionsOf(served, name)));
  await publish(bucket, WORLDS[0]);
  assert.deepEqual(await readBoth(), [[0], [0]]);

  let isPublished = false;
  const publishing = publish(bucket, WORLDS[1], WORLDS[0]).finally(() => (isPublished = true));
  while (!isPublished) await readBoth();
  await publishing;

  assert.deepEqual(await readBoth(), [[1], [1]]);
});

test('a tile whose slice has gone, or whose archive is replaced, does not wait for the poll', async (t) => {
  const served = await worker(t, { tilesets: ON_R2, poll: HOUR });
  const bucket = await served.bucket();
  await publish(bucket, WORLDS[0]);
  for (const name of Object.keys(ON_R2)) assert.deepEqual(await revisionsOf(served, name, ['3/0/0']), [0]);

  await publish(bucket, WORLDS[1], WORLDS[0]);

  for (const name of Object.keys(ON_R2)) {
    assert.deepEqual(await revisionsOf(served, name, ADDRESSES.slice(-40)), [1]);
    assert.deepEqual(await revisionsOf(served, name), [1]);
  }
});

test('the edge cache keeps tiles through a rebuild that leaves their slices alone', async (t) => {
  const origin = await host(t, WORLDS[0]);
  const served = await worker(t, { tilesets: { map: `${origin.url}/${MANIFEST}` }, poll: 0 });
  const readsNoSlice = async () => {
    const before = origin.count('.pmtiles');
    assert.deepEqual(await revisionsOf(served, 'map'), [0]);
    return origin.count('.pmtiles') === before;
  };
  assert(!(await readsNoSlice()));
  // Tiles are stored after they are answered.
  await until(readsNoSlice);

  origin.files.set(MANIFEST, manifestWith((manifest) => (manifest.metadata.name = 'Renamed')));

  assert(await readsNoSlice());
  assert.equal(JSON.parse((await served.get('/map/tiles.json')).bytes).name, 'Renamed');
});

test('slices without digests may be rewritten under the same names', async (t) => {
  const undigested = (files) => {
    const manifest = JSON.parse(files.get(MANIFEST));
    const names = Object.keys(manifest.slices);
    manifest.slices = Object.fromEntries(names.map((name, at) => [at, { header: manifest.slices[name].header }]));
    return [[MANIFEST, Buffer.from(JSON.stringify(manifest))], ...names.map((name, at) => [`${at}`, files.get(name)])];
  };
  const origin = await host(t, undigested(WORLDS[0]));
  const served = await worker(t, { tilesets: { map: `${origin.url}/${MANIFEST}` }, poll: 0 });
  assert.deepEqual(await revisionsOf(served, 'map'), [0]);

  for (const [name, bytes] of undigested(WORLDS[1])) origin.files.set(name, bytes);

  assert.deepEqual(await revisionsOf(served, 'map'), [1]);
});

test('requests share what one of them loads, and outlast one that hangs', async (t) => {
  let hangs = false;
  const origin = await host(t, WORLDS[0], () => hangs && !(hangs = false));
  const url = `${origin.url}/${MANIFEST}`;
  const served = await worker(t, { tilesets: { map: url, other: url }, poll: HOUR });

  assert.deepEqual(await revisionsOf(served, 'map'), [0]);
  // A request stops waiting for another after some seconds, so a busy machine may see a few more.
  const starts = origin.requests.filter(({ headers }) => !headers.range || headers.range.startsWith('bytes=0-'));
  assert(starts.length < ADDRESSES.length / 2, `${starts.length} reads of manifests and headers`);

  hangs = true;
  const leaving = request(`${served.url}/other/0/0/0.png`).on('error', () => {}).end();
  await until(() => !hangs);
  leaving.destroy();
  assert.deepEqual(await revisionsOf(served, 'other'), [0]);
});

test('tilesets that outweigh the memory push each other out, and are still served', async (t) => {
  const heavy = manifestWith((manifest) => (manifest.metadata.description = 'x'.repeat(4 << 20)));
  const origin = await host(t, [...WORLDS[0], [MANIFEST, heavy]]);
  const tilesets = Object.fromEntries(Array.from({ length: 1000 }, (_, at) => [at, `${origin.url}/${MANIFEST}?n${at}`]));
  const served = await worker(t, { tilesets, poll: HOUR });
  assert.equal(origin.requests.length, 0);

  for (const name of [0, 1, 0, 2, 0, 1]) assert.deepEqual(await revisionsOf(served, name, ['0/0/0']), [0]);

  assert.deepEqual(['?n0', '?n1', '?n2'].map(origin.count), [1, 2, 1]);
});

test('tiles and TileJSON have their codings, validators and statuses', async (t) => {
  // One layer, `land`, with no features.
  const plain = Buffer.from('1a0b0a046c616e642880207802', 'hex');
  const layers = [{ id: 'land', fields: { name: 'String' }, minzoom: 1, maxzoom: 1 }];
  const tiles = ['1/0/0', '1/1/1'].map((zxy) => [zxy, gzipSync(plain)]);
  const served = await worker(t, { tilesets: ON_R2, maxAge: 7 });
  await publish(await served.bucket(), build(tiles, 'pbf', { name: 'Land', attribution: 'Us', vector_layers: layers }));

  for (const name of Object.keys(ON_R2)) {
    const described = await served.get(`/${name}/tiles.json`);
    const { tiles: templates, vector_layers, minzoom, attribution, tileSize } = JSON.parse(described.bytes);
    assert.deepEqual(
      [templates, vector_layers, minzoom, attribution, tileSize],
      [[`${served.url}/${name}/{z}/{x}/{y}.mvt`], layers, 1, 'Us', undefined],
    );
    assert.equal((await served.get(`/${name}/tiles.json`, { 'if-none-match': described.headers.etag })).status, 304);

    for (const path of ['1/0/0.mvt', '1/0/0.pbf', '1/0/0']) {
      const { bytes, headers } = await served.get(`/${name}/${path}`, { 'accept-encoding': 'br, gzip' });
      assert.deepEqual(bytes, gzipSync(plain));
      assert.deepEqual(
        ['content-encoding', 'content-type', 'cache-control', 'access-control-allow-origin'].map((key) => headers[key]),
        ['gzip', 'application/vnd.mapbox-vector-tile', 'public, max-age=7', '*'],
      );
      assert.equal((await served.get(`/${name}/${path}`, { 'if-none-match': headers.etag })).status, 304);
    }
    for (const headers of [{}, { 'accept-encoding': 'gzip;q=0, *' }]) {
      assert.deepEqual((await served.get(`/${name}/1/0/0`, headers)).bytes, plain);
    }
    const statuses = { '1/0/1': 204, '9/0/0': 204, '1/2/0': 400, '27/0/0': 400, '1/0/0.png': 400, '1/0': 404 };
    for (const [path, status] of Object.entries(statuses)) {
      assert.equal((await served.get(`/${name}/${path}`)).status, status, path);
    }
    const head = await served.get(`/${name}/1/0/0`, {}, 'HEAD');
    assert.deepEqual([head.status, head.bytes.length], [200, 0]);
    assert.equal((await served.get(`/${name}/1/0/0`, {}, 'DELETE')).status, 405);
  }
});

test('only the configured names are served, and only listed origins are let in', async (t) => {
  const origin = await host(t, WORLDS[0]);
  const ours = 'https://maps.example';
  const served = await worker(t, { tilesets: { map: `${origin.url}/${MANIFEST}` }, cors: [ours], missingTiles: 404 });

  const others = ['constructor', '__proto__', ARCHIVE, 'map/..%2Fmap', `${origin.url}/${ARCHIVE}`];
  for (const path of ['/', `/map/${MANIFEST}`, `/map/${SLICES[0]}`, ...others.map((name) => `/${name}/0/0/0`)]) {
    assert.equal((await served.get(path)).status, 404, path);
  }
  assert.equal(origin.requests.length, 0);

  for (const [path, method, status] of [['0/0/0', 'GET', 200], ['9/0/0', 'GET', 404], ['0/0/0', 'OPTIONS', 204]]) {
    for (const from of [ours, 'https://other.example']) {
      const answer = await served.get(`/map/${path}`, { origin: from }, method);
      assert.equal(answer.status, status);
      assert.equal(answer.headers['access-control-allow-origin'], from === ours ? ours : undefined);
      assert.match(answer.headers.vary, /Origin/);
    }
  }
});

test('a failure is a 502 whose cause is logged without secrets, and is not remembered', async (t) => {
  const archive = WORLDS[0].get(ARCHIVE);
  // A root that claims four thousand million entries, and its length in the header.
  const [damaged, root] = [Buffer.from(archive), gzipSync(Buffer.from('ffffffff0f', 'hex'))];
  damaged.writeUInt32LE(root.copy(damaged, 127), 16);
  const cases = {
    'absent.json': [undefined, 'there is no such file'],
    'empty.json': [Buffer.from('{}'), 'not a valid mosaic manifest'],
    'huge.json': [Buffer.alloc(9 << 20, ' '), 'it needs over 8 MiB'],
    'stray.json': [manifestWith(({ slices }) => (slices['../a'] = slices[SLICES[0]])), 'the slice "../a" is outside'],
    'text.pmtiles': [Buffer.from('text'), 'not a PMTiles 3 archive'],
    'short.pmtiles': [archive.subarray(0, 2000), 'the file is cut short'],
    'damaged.pmtiles': [damaged, 'a directory is damaged'],
    'whole.pmtiles': [archive, 'the host does not honour Range'],
  };
  const files = Object.entries(cases).map(([name, [bytes]]) => [name, bytes]);
  const origin = await host(t, [...WORLDS[0], ...files], ({ url, headers }) => {
    if (url.includes('whole')) delete headers.range;
  });
  const locations = Object.keys(cases).map((name) => [name, `${origin.url.replace('//', '//me:hush@')}/${name}?hush`]);
  const served = await worker(t, { tilesets: { ...Object.fromEntries(locations), unbound: 'r2://OTHER/a.json' } });

  for (const [name, [, cause]] of Object.entries(cases)) {
    const { status, headers, bytes } = await served.get(`/${name}/3/0/0`);
    assert.deepEqual([status, headers['cache-control'], headers['access-control-allow-origin']], [502, 'no-store', '*']);
    assert(!bytes.includes(origin.url));
    await served.logs(`${origin.url}/${name}: ${cause}`);
  }
  assert.equal((await served.get('/unbound/tiles.json')).status, 502);
  await served.logs('no R2 binding OTHER');
  assert.doesNotMatch(served.log.join(), /hush/);

  origin.files.set('absent.json', WORLDS[0].get(MANIFEST));
  assert.deepEqual(await revisionsOf(served, 'absent.json'), [0]);
});

test('a manifest that turns bad leaves the earlier one in use', async (t) => {
  const origin = await host(t, WORLDS[0]);
  const served = await worker(t, { tilesets: { map: `${origin.url}/${MANIFEST}` }, poll: 0 });
  await served.get('/map/tiles.json');

  origin.files.set(MANIFEST, Buffer.from('{'));

  assert.deepEqual(await revisionsOf(served, 'map'), [0]);
  await served.logs('the earlier revision stays in use');
});

test('a redirect is followed once, without the password, and again when it has expired', async (t) => {
  let signature = 0;
  const blobs = await host(t, WORLDS[0], ({ url }, response) => !url.endsWith(`?${signature}`) && response.writeHead(618).end());
  const front = await host(t, [], ({ url }, response) => response.writeHead(302, { location: `${blobs.url}${url}?${signature}` }).end());
  const served = await worker(t, { tilesets: { map: `${front.url.replace('//', '//me:p%40ss@')}/${ARCHIVE}` }, poll: HOUR });

  for (const addresses of [['0/0/0'], ADDRESSES.slice(0, 40)]) await revisionsOf(served, 'map', addresses);
  assert.equal(front.requests.length, 1);
  signature++;
  for (const addresses of [['3/7/7'], ADDRESSES]) await revisionsOf(served, 'map', addresses);

  const logins = ({ requests }) => requests.map(({ headers }) => headers.authorization);
  assert.deepEqual(logins(front), Array(2).fill(`Basic ${Buffer.from('me:p@ss').toString('base64')}`));
  assert.deepEqual([...new Set(logins(blobs))], [undefined]);
});

test('a manifest that is renamed back while it is looked for is found', async (t) => {
  const folder = 'owner/maps/releases/download/v1';
  let isFirst = true;
  const files = [...WORLDS[0]].map(([name, bytes]) => [`${folder}/${name}`, bytes]);
  const github = await host(t, files, (_, response) => isFirst && !(isFirst = false) && response.writeHead(404).end());
  const served = await worker(t, { tilesets: { map: `github://owner/maps/v1/${MANIFEST}` } }, { GITHUB_SERVER_URL: github.url });

  assert.deepEqual(await revisionsOf(served, 'map', ['0/0/0']), [0]);

  const names = github.requests.slice(0, 3).map(({ url }) => url.replace(`/${folder}/`, ''));
  assert.deepEqual(names, [MANIFEST, `${MANIFEST}.smalti-old`, MANIFEST]);
});

test('a slash in a tag is written as the command line writes it', async (t) => {
  const github = await host(t, [], (_, response) => response.writeHead(404).end());
  const served = await worker(t, { tilesets: { map: `github://owner/maps/a%2Fb/${MANIFEST}` } }, { GITHUB_SERVER_URL: github.url });

  await served.get('/map/0/0/0');

  assert.equal(decodeURIComponent(github.requests[0].url), `/owner/maps/releases/download/a/b/${MANIFEST}`);
});

test('a private release of 1,000 assets takes few subrequests, and a refusal pauses the calls', async (t) => {
  const names = [...Array.from({ length: 1000 - WORLDS[0].size }, (_, at) => `other-${at}`), ...WORLDS[0].keys()];
  const assets = names.map((name, id) => ({ name, id, state: 'uploaded' }));
  const blobs = await host(t, WORLDS[0]);
  let isLimited = false;
  const api = await host(t, [], ({ url }, response) => {
    const [id, page] = [/assets\/(\d+)/, /&page=(\d+)/].map((pattern) => Number(pattern.exec(url)?.[1]));
    if (isLimited) return response.writeHead(403, { 'retry-after': HOUR }).end();
    if (id) return response.writeHead(302, { location: `${blobs.url}/${names[id]}` }).end();
    if (page < 10) response.setHeader('link', '<next>; rel="next"');
    return response.end(JSON.stringify(page ? assets.slice(100 * (page - 1), 100 * page) : { id: 1 }));
  });
  const tilesets = { map: { location: `github://owner/maps/v1/${MANIFEST}`, tokenSecret: 'TOKEN' } };
  const served = await worker(t, { tilesets, poll: 0 }, { GITHUB_API_URL: api.url, TOKEN: 'dummy\n' });

  assert.deepEqual(await revisionsOf(served, 'map', ['3/0/0']), [0]);
  assert(api.requests.length + blobs.requests.length < 20);
  assert(api.requests.every(({ headers }) => headers.authorization === 'Bearer dummy'));

  isLimited = true;
  const before = api.requests.length;
  for (const zxy of ['3/0/1', '3/1/0', '3/1/1']) assert.deepEqual(await revisionsOf(served, 'map', [zxy]), [0]);
  assert.equal(api.requests.length, before + 1);
  await served.logs('rate limit');
});

test('a mistake in the configuration is refused at once, without quoting a secret', () => {
  const mistakes = [
    [{}, /tilesets must be/],
    [{ tilesets: {}, maxage: 1 }, /unknown key "maxage"/],
    [{ tilesets: {}, poll: '1m' }, /poll must be/],
    [{ tilesets: {}, cors: ['https://maps.example/'] }, /cors must be/],
    [{ tilesets: {}, missingTiles: 200 }, /204 or 404/],
    [{ tilesets: { 'a b': 'r2://MAPS/a' } }, /"a b" needs a name/],
    [{ tilesets: { a: 's3://hush/a' } }, /"a" needs r2:/],
    [{ tilesets: { a: 'github://owner/maps/hush' } }, /"a" needs r2:/],
    [{ tilesets: { a: { location: 'github://o/r/t/a', token: 'hush' } } }, /unknown key "token"/],
    [{ tilesets: { a: { location: 'github://o/r/t/a', tokenSecret: 'ghp_hush' } } }, /the name of a secret/],
    [{ tilesets: { a: { location: 'https://maps.example/a', tokenSecret: 'TOKEN' } } }, /only for github/],
  ];
  for (const [config, message] of mistakes) {
    assert.throws(() => createWorker(config), (error) => message.test(error.message) && !error.message.includes('hush'));
  }
});

test('the Worker and the exported reader tell the size and the encoding of pictures', async (t) => {
  const cases = [
    [{}, { tileSize: 512 }],
    [{ tileSize: 1 }, { tileSize: 512 }],
    [{ tileSize: 256, encoding: 'terrarium' }, { tileSize: 256, encoding: 'terrarium' }],
    [{ tileSize: '256', encoding: 'custom', redFactor: '2' }, { tileSize: 256, encoding: 'custom', redFactor: 2 }],
  ];
  const files = cases.map(([metadata], at) => [`${at}`, manifestWith((manifest) => (manifest.metadata = metadata))]);
  const origin = await host(t, [...WORLDS[0], ...files]);
  const served = await worker(t, { tilesets: Object.fromEntries(files.map(([name]) => [name, `${origin.url}/${name}`])) });

  for (const [at, [, expected]] of cases.entries()) {
    const documents = [await new Mosaic(`${origin.url}/${at}`).tileJson(), JSON.parse((await served.get(`/${at}/tiles.json`)).bytes)];
    for (const { tileSize, encoding, redFactor } of documents) {
      assert.deepEqual({ tileSize, encoding, redFactor }, { encoding: undefined, redFactor: undefined, ...expected });
    }
  }
});
