// The packed Worker in workerd, Cloudflare's own runtime.

import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

import { build } from 'esbuild';
import { Miniflare } from 'miniflare';

/**
 * Starts a Worker that has an empty bucket as `MAPS`, and that can reach only loopback.
 * @param {import('smalti-mosaic/worker').WorkerConfig} config
 * @param {Record<string, string>} variables
 * @param {(line: string) => void} log
 */
export async function startWorker(config, variables, log) {
  const contents = `import { createWorker } from 'smalti-mosaic/worker';
    export default createWorker(${JSON.stringify(config)});`;
  const stdin = { contents, resolveDir: fileURLToPath(new URL('.', import.meta.url)) };
  const { outputFiles } = await build({ stdin, bundle: true, format: 'esm', write: false });
  const miniflare = new Miniflare({
    modules: [{ type: 'ESModule', path: 'worker.mjs', contents: outputFiles[0].text }],
    compatibilityDate: '2025-09-01',
    // Under this, a request that uses another's promise fails, where it could otherwise get away with it.
    compatibilityFlags: ['no_handle_cross_request_promise_resolution'],
    // It would ask Cloudflare for the properties of requests.
    cf: false,
    host: '127.0.0.1',
    // A second port, where no proxy of miniflare's changes a response's coding.
    unsafeDirectSockets: [{ host: '127.0.0.1' }],
    outboundService: { network: { allow: ['local'] } },
    r2Buckets: ['MAPS'],
    bindings: variables,
    handleRuntimeStdio(/** @type {import('node:stream').Readable[]} */ ...streams) {
      for (const input of streams) createInterface({ input }).on('line', log);
    },
  });
  return { miniflare, url: (await miniflare.unsafeGetDirectURL()).origin };
}
