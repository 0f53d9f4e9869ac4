import type { Format } from '../description.js';
import { isFields } from '../fields.js';
import type { Revision } from '../revision.js';
import { tileJson } from '../tilejson.js';
import { digestOf, gunzipped } from './bytes.js';
import { acceptEncoding, ALREADY_ENCODED } from './cloudflare.js';
import type { StoredTile } from './edge-cache.js';

export function refusal(status: number, error: string, headers: Record<string, string> = {}): Response {
  return Response.json({ error }, { status, headers: { 'cache-control': 'no-store', ...headers } });
}

export function tileReply(request: Request, tile: StoredTile, format: Format | undefined, caching: string): Response {
  const { bytes, coding, digest } = tile;
  // Weak, because it stands for the tile in any coding.
  const headers = new Headers({ etag: `W/"${digest}"`, 'cache-control': caching, vary: 'Accept-Encoding' });
  if (isCurrent(request, digest)) return new Response(null, { status: 304, headers });
  headers.set('content-type', format?.mediaType ?? 'application/octet-stream');
  if (coding === 'identity') return new Response(bytes, { headers });
  if (accepts(request, coding)) {
    headers.set('content-encoding', coding);
    return new Response(bytes, { headers, ...ALREADY_ENCODED });
  }
  if (coding === 'gzip') return new Response(gunzipped(bytes), { headers });
  return refusal(406, `the tile is stored with ${coding}, which Accept-Encoding does not allow`);
}

/** @param base The URL that the tileset's routes start with. */
export async function tileJsonReply(request: Request, revision: Revision, base: string): Promise<Response> {
  const { name, description, format, layers } = revision.manifest;
  const text = JSON.stringify({
    ...(await tileJson(revision)),
    tiles: [`${base}/{z}/{x}/{y}${format ? `.${format.extensions[0]}` : ''}`],
    name,
    description,
    ...(layers.length > 0 && {
      vector_layers: layers.map((layer) => ({ ...layer, fields: isFields(layer.fields) ? layer.fields : {} })),
    }),
  });
  const digest = await digestOf(text);
  const headers = { etag: `W/"${digest}"`, 'cache-control': 'no-cache' };
  if (isCurrent(request, digest)) return new Response(null, { status: 304, headers });
  return new Response(text, { headers: { ...headers, 'content-type': 'application/json' } });
}

export function preflightReply(request: Request): Response {
  const headers = {
    'access-control-allow-methods': 'GET, HEAD',
    'access-control-allow-headers': request.headers.get('access-control-request-headers') ?? '',
    'access-control-max-age': '86400',
  };
  return new Response(null, { status: 204, headers });
}

export function addCors(request: Request, { headers }: Response, origins: string[]): void {
  const isOpen = origins.includes('*');
  if (!isOpen) headers.append('vary', 'Origin');
  const allowed = isOpen ? '*' : origins.find((origin) => origin === request.headers.get('origin'));
  if (allowed === undefined) return;
  headers.set('access-control-allow-origin', allowed);
  headers.set('access-control-expose-headers', 'ETag');
}

function isCurrent(request: Request, digest: string): boolean {
  return request.headers.get('if-none-match')?.includes(`"${digest}"`) ?? false;
}

function accepts(request: Request, coding: string): boolean {
  const offers = acceptEncoding(request).toLowerCase().replace(/\s/g, '').split(',');
  const offerOf = (name: string) => offers.find((offer) => offer.split(';')[0] === name);
  const offer = offerOf(coding) ?? offerOf('*');
  return offer !== undefined && !/;q=0(\.0*)?$/.test(offer);
}
