// The few parts of Cloudflare's runtime that are used, so that the package needs none of its types.

/** The Worker's bindings, variables and secrets. */
export type Env = Record<string, unknown>;

export interface Context {
  waitUntil(work: Promise<unknown>): void;
}

export interface Bucket {
  get(
    key: string,
    options: { range?: { offset: number; length: number } },
  ): Promise<{ body: ReadableStream<Uint8Array>; httpEtag: string } | null>;
}

export function edgeCache(): Cache {
  return (caches as CacheStorage & { default: Cache }).default;
}

/** Cloudflare puts its own `Accept-Encoding` in place of the client's. */
export function acceptEncoding(request: Request & { cf?: { clientAcceptEncoding?: string } }): string {
  return request.cf?.clientAcceptEncoding ?? request.headers.get('accept-encoding') ?? '';
}

/** Without this, the runtime would compress a body that has a `Content-Encoding` once more. */
export const ALREADY_ENCODED = { encodeBody: 'manual' };
