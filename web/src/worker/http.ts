// Requests to web servers. Each, and each redirect, is one of the 50 subrequests of the free plan.

import { readAll, readStart } from './bytes.js';
import type { Memory } from './memory.js';
import type { Content, Range, Read } from './store.js';

export interface Target {
  url: string;
  /** Sent only to the origin of `url`, wherever a redirect leads. */
  credentials?: Record<string, string>;
  /** These run around each request to that origin, and may throw. */
  before?: () => void;
  after?: (response: Response) => void;
}

const MOST_REDIRECTS = 5;
const REDIRECTS = [301, 302, 303, 307, 308];
const TIMEOUT_MS = 10_000;

/** Follows redirects itself, because the runtime would take the credentials along. */
export async function get(
  target: Target,
  headers: Record<string, string>,
  start = target.url,
): Promise<{ response: Response; url: string }> {
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  let url = start;
  for (let redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
    const isOwn = new URL(url).origin === new URL(target.url).origin;
    if (isOwn) target.before?.();
    const response = await fetch(url, {
      headers: { 'user-agent': 'smalti-mosaic', ...headers, ...(isOwn && target.credentials) },
      redirect: 'manual',
      signal,
    });
    // An unread body would hold one of the six connections that a request may have.
    if (!response.ok) await response.body?.cancel();
    if (isOwn) target.after?.(response);
    const location = response.headers.get('location');
    if (!REDIRECTS.includes(response.status) || location === null) return { response, url };
    url = new URL(location, url).href;
  }
  throw new Error(`the host redirected over ${MOST_REDIRECTS} times`);
}

/** Reads a file, straight from where it was last redirected to for as long as that works. */
export async function download(memory: Memory, target: Target, { range, fresh }: Read): Promise<Content | undefined> {
  const headers = {
    ...(range && { range: `bytes=${range.offset}-${range.offset + range.length - 1}`, 'accept-encoding': 'identity' }),
    // As a header, because the `cache` option of `fetch` throws under some compatibility dates.
    ...(fresh && { 'cache-control': 'no-cache' }),
  };
  const key = `redirect ${target.url}`;
  const known = fresh ? undefined : (memory.get(key) as string | undefined);
  if (known !== undefined) {
    // GitHub answers an expired URL with 618, and other hosts with 400 or 403.
    const answer = await get(target, headers, known).catch(() => undefined);
    if (answer?.response.ok) return contentOf(answer.response, range);
  }
  const { response, url } = await get(target, headers);
  if (response.ok && url !== target.url) memory.set(key, url, url.length);
  else memory.delete(key);
  return response.status === 404 ? undefined : contentOf(response, range);
}

async function contentOf(response: Response, range: Range | undefined): Promise<Content> {
  const { ok, status, headers, body } = response;
  if (!ok) throw new Error(`the host answered ${status}`);
  const version = headers.get('etag')?.replace(/^W\//, '') ?? headers.get('last-modified') ?? undefined;
  if (!range) return { bytes: await readAll(body), version };
  const start = status === 206 ? Number(/\d+/.exec(headers.get('content-range') ?? '')?.[0]) : 0;
  if (start !== range.offset) {
    await body?.cancel();
    throw new Error('the host does not honour Range');
  }
  return { bytes: await readStart(body, range.length), version };
}
