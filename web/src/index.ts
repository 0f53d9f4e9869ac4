import { Mosaic } from './mosaic.js';

export { Mosaic };
export type { TileJson } from './tilejson.js';

const SCHEME = 'mosaic';
const TILE_ADDRESS = /^(.+)\/(\d+)\/(\d+)\/(\d+)$/;

/**
 * Lets sources have URLs such as `mosaic://https://example.com/planet.mosaic.json`.
 *
 * @param maplibre The `maplibre-gl` module.
 */
export function addMosaicProtocol(maplibre: {
  addProtocol(
    scheme: string,
    load: (request: { url: string; type?: string }, controller: AbortController) => Promise<{ data: unknown }>,
  ): void;
}): void {
  const mosaics = new Map<string, Mosaic>();

  function mosaicAt(address: string): Mosaic {
    const url = new URL(address, document.baseURI).href;
    const mosaic = mosaics.get(url) ?? new Mosaic(url);
    mosaics.set(url, mosaic);
    return mosaic;
  }

  async function describe(address: string): Promise<object> {
    const mosaic = mosaicAt(address);
    return { ...(await mosaic.tileJson()), tiles: [`${SCHEME}://${mosaic.url}/{z}/{x}/{y}`] };
  }

  async function readTile(address: string, signal: AbortSignal): Promise<ArrayBuffer> {
    const [, manifest, z, x, y] = TILE_ADDRESS.exec(address) ?? [];
    if (manifest === undefined) throw new Error(`expected ${SCHEME}://MANIFEST/Z/X/Y, not ${address}`);
    // MapLibre draws no bytes as an empty tile, vector or raster.
    return (await mosaicAt(manifest).tile(Number(z), Number(x), Number(y), signal)) ?? new ArrayBuffer(0);
  }

  maplibre.addProtocol(SCHEME, async ({ url, type }, { signal }) => {
    signal.throwIfAborted();
    const address = url.slice(`${SCHEME}://`.length);
    const answer = type === 'json' ? describe(address) : readTile(address, signal);
    return { data: await Promise.race([answer, abortion(signal)]) };
  });
}

/** Ends one request's wait for a manifest or a header, whose fetch goes on for the others. */
function abortion(signal: AbortSignal): Promise<never> {
  return new Promise((_, reject) => {
    signal.addEventListener('abort', () => {
      reject(signal.reason as Error);
    });
  });
}
