// Reading, unpacking and hashing bytes, within the Worker's memory.

import { Compression } from 'pmtiles';

/** The most for one manifest, directory, tile or page of GitHub's API. */
export const MOST_BYTES = 8 << 20;

export function tooLarge(): Error {
  return new Error(`it needs over ${MOST_BYTES >> 20} MiB at once, which is too much for a Worker`);
}

/** The first `length` bytes, or all if there are fewer. The rest is never read. */
export async function readStart(body: ReadableStream<Uint8Array> | null, length: number): Promise<ArrayBuffer> {
  if (!body) return new ArrayBuffer(0);
  const reader = body.getReader();
  const chunks: Uint8Array[] = [];
  let size = 0;
  for (let next = await reader.read(); !next.done; next = await reader.read()) {
    chunks.push(next.value.subarray(0, length - size));
    size += next.value.length;
    // Only past the length, because cancelling a body that ends there would close its connection.
    if (size > length) {
      await reader.cancel();
      break;
    }
  }
  return new Blob(chunks as BlobPart[]).arrayBuffer();
}

export async function readAll(body: ReadableStream<Uint8Array> | null): Promise<ArrayBuffer> {
  const bytes = await readStart(body, MOST_BYTES + 1);
  if (bytes.byteLength > MOST_BYTES) throw tooLarge();
  return bytes;
}

export function gunzipped(bytes: ArrayBuffer): ReadableStream<Uint8Array> {
  return new Blob([bytes]).stream().pipeThrough(new DecompressionStream('gzip'));
}

/** For directories and metadata. Tiles stay as they are stored. */
export async function decompress(bytes: ArrayBuffer, compression: Compression): Promise<ArrayBuffer> {
  if (compression === Compression.None || compression === Compression.Unknown) return bytes;
  if (compression === Compression.Gzip) return readAll(gunzipped(bytes));
  throw new Error('its directories are neither plain nor gzipped');
}

export async function digestOf(content: ArrayBuffer | string): Promise<string> {
  const bytes = typeof content === 'string' ? new TextEncoder().encode(content) : content;
  const digest = new Uint8Array(await crypto.subtle.digest('SHA-256', bytes), 0, 16);
  return Array.from(digest, (byte) => byte.toString(16).padStart(2, '0')).join('');
}
