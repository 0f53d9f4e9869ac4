// A Cloudflare Worker that serves z/x/y tiles and TileJSON.

import type { Revision } from '../revision.js';
import { isOnGrid } from '../routing.js';
import type { Context, Env } from './cloudflare.js';
import { checkConfig, type WorkerConfig } from './config.js';
import { cachedTile } from './edge-cache.js';
import { logFailure } from './log.js';
import { Memory } from './memory.js';
import { addCors, preflightReply, refusal, tileJsonReply, tileReply } from './replies.js';
import { Tileset } from './tileset.js';

export type { WorkerConfig };

const ROUTE = /^\/(.+)\/(?:tiles\.json|(\d+)\/(\d+)\/(\d+)(?:\.(\w+))?)$/;

/** Makes the default export of a Worker. It throws if the configuration has a mistake. */
export function createWorker(config: WorkerConfig): {
  fetch(request: Request, env: object, context: Context): Promise<Response>;
} {
  const { tilesets, cors, maxAge, poll, missingTiles } = checkConfig(config);
  const caching = `public, max-age=${maxAge}`;
  const memory = new Memory();
  // An isolate can outlive a change of its secrets, so tilesets use the latest request's.
  let latestEnv: Env = {};

  async function answer(request: Request, context: Context): Promise<Response> {
    if (request.method === 'OPTIONS') return preflightReply(request);
    if (!['GET', 'HEAD'].includes(request.method)) {
      return refusal(405, 'tiles can only be read', { allow: 'GET, HEAD, OPTIONS' });
    }
    const { origin, pathname } = new URL(request.url);
    const [, name, z, x, y, extension] = ROUTE.exec(pathname) ?? [];
    if (name === undefined) return refusal(404, 'expected /NAME/tiles.json or /NAME/Z/X/Y');
    const location = tilesets.get(name);
    if (!location) return refusal(404, 'there is no such tileset');
    const tile = z === undefined ? undefined : { z: Number(z), x: Number(x), y: Number(y) };
    if (tile && !isOnGrid(tile)) return refusal(400, 'the tile is off the grid');

    const base = `${origin}/${name}`;
    const reply = async (revision: Revision): Promise<Response> => {
      if (!tile) return tileJsonReply(request, revision, base);
      const { format } = revision.manifest;
      if (format && extension !== undefined && !format.extensions.includes(extension)) {
        return refusal(400, `these tiles are ${format.extensions[0]}`);
      }
      const scope = { base, location: JSON.stringify(location), briefly: poll, context };
      const found = await cachedTile(revision, tile, scope);
      if (found) return tileReply(request, found, format, caching);
      return new Response(null, { status: missingTiles, headers: { 'cache-control': caching } });
    };
    try {
      return await Tileset.open(name, location, memory, () => latestEnv).read(poll, reply);
    } catch (error) {
      logFailure(pathname, error);
      return refusal(502, "the tileset could not be read; the Worker's log has the cause");
    }
  }

  return {
    async fetch(request, env, context) {
      latestEnv = env as Env;
      const response = await answer(request, context);
      response.headers.set('x-content-type-options', 'nosniff');
      addCors(request, response, cors);
      return response;
    },
  };
}
