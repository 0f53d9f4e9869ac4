// MapLibre takes an empty answer for a picture of one pixel. As terrain, that is an abyss, and
// it stops the tiles around it from being drawn. So terrain is fetched through here.

const SCHEME = 'gaps';

/**
 * A template for the same tiles, by which MapLibre hears 404 where the server says 204.
 * @param {string} tileUrl
 */
export function withGapsAsNotFound(tileUrl) {
  const prefix = `${SCHEME}://`;
  maplibregl.addProtocol(SCHEME, async ({ url }, { signal }) => {
    const response = await fetch(url.slice(prefix.length), { signal });
    if (response.status === 200) return { data: await response.arrayBuffer() };
    const status = response.status === 204 ? 404 : response.status;
    throw Object.assign(new Error(`${response.url} answered ${status}.`), { status });
  });
  return prefix + tileUrl;
}
