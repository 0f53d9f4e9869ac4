import { isFields, isText } from '../fields.js';

export interface WorkerConfig {
  /**
   * All that the Worker serves, by name. A location is `r2://BINDING/KEY`, `github://OWNER/REPO/TAG/NAME` or
   * a URL. For a private repository, `tokenSecret` names the Worker's secret that holds a token.
   */
  tilesets: Record<string, string | { location: string; tokenSecret?: string }>;
  /** The origins whose pages may read tiles. By default, any may. */
  cors?: string[];
  /** The seconds for which a browser may keep a tile, 60 by default. */
  maxAge?: number;
  /** The seconds after which a request looks for a rebuild, 60 by default. */
  poll?: number;
  /** The status for a tile that is not there, 204 by default. */
  missingTiles?: 204 | 404;
}

export type Location = { folder: string; name: string } & (
  | { kind: 'r2'; binding: string; prefix: string }
  | { kind: 'github'; repository: string; tag: string; tokenSecret: string | undefined }
  | { kind: 'url'; url: string }
);

export type Settings = Required<Omit<WorkerConfig, 'tilesets'>> & { tilesets: Map<string, Location> };

const TILESET_NAME = /^[\w-][\w.-]*(\/[\w-][\w.-]*)*$/;
const R2 = /^r2:\/\/(\w+)\/(.*\/)?([^/]+)$/;
const GITHUB = /^github:\/\/([\w.-]+\/[\w.-]+)\/(.+)\/([^/]+)$/;

/** Throws at the first mistake, so that a deployment fails and no request does. */
export function checkConfig(config: WorkerConfig): Settings {
  const { tilesets, cors = ['*'], maxAge = 60, poll = 60, missingTiles = 204, ...others } = config;
  refuseOthers(others, 'the configuration');
  if (!isFields(tilesets)) throw new Error('tilesets must be an object of names and locations');
  if (!Array.isArray(cors) || !cors.every(isOrigin)) {
    throw new Error('cors must be a list of origins, such as ["https://example.com"]');
  }
  for (const [key, seconds] of Object.entries({ maxAge, poll })) {
    if (!Number.isInteger(seconds) || seconds < 0) throw new Error(`${key} must be a whole number of seconds`);
  }
  if (![204, 404].includes(missingTiles)) throw new Error('missingTiles must be 204 or 404');
  const locations = Object.entries(tilesets).map(([name, entry]) => [name, checkTileset(name, entry)] as const);
  return { tilesets: new Map(locations), cors, maxAge, poll, missingTiles };
}

/** Its errors quote no value, since one may be a secret. */
function checkTileset(name: string, entry: unknown): Location {
  const subject = `the tileset ${JSON.stringify(name)}`;
  if (!TILESET_NAME.test(name)) throw new Error(`${subject} needs a name of letters, digits and _ - . /`);
  const { location, tokenSecret, ...others } = isFields(entry) ? entry : { location: entry };
  refuseOthers(others, subject);
  const parsed = isText(location) ? parseLocation(location) : undefined;
  if (!parsed) throw new Error(`${subject} needs r2://BINDING/KEY, github://OWNER/REPO/TAG/NAME or a file's URL`);
  if (tokenSecret === undefined) return parsed;
  if (parsed.kind !== 'github') throw new Error(`${subject} has a tokenSecret, which is only for github://`);
  if (!isText(tokenSecret) || !/^[A-Z][A-Z\d_]*$/.test(tokenSecret)) {
    throw new Error(`${subject} needs the name of a secret as its tokenSecret, in capitals, such as GITHUB_TOKEN`);
  }
  return { ...parsed, tokenSecret };
}

function parseLocation(text: string): Location | undefined {
  const folder = text.replace(/[^/]*$/, '');
  const [, binding, prefix = '', key] = R2.exec(text) ?? [];
  if (binding && key) return { kind: 'r2', folder, name: key, binding, prefix };
  const [, repository, tag, asset] = GITHUB.exec(text) ?? [];
  try {
    if (repository && tag && asset) {
      const [name, decoded] = [decodeURIComponent(asset), decodeURIComponent(tag)];
      return { kind: 'github', folder, name, repository, tag: decoded, tokenSecret: undefined };
    }
    if (!/^https?:\/\//.test(text)) return undefined;
    const { origin, pathname } = new URL(text);
    const name = decodeURIComponent(pathname.replace(/.*\//, ''));
    return name ? { kind: 'url', folder: origin + pathname.replace(/[^/]*$/, ''), name, url: text } : undefined;
  } catch {
    return undefined;
  }
}

function isOrigin(origin: unknown): boolean {
  return origin === '*' || (isText(origin) && /^[a-z][a-z\d+.-]*:\/\/[^/\s]+$/.test(origin));
}

function refuseOthers(others: object, subject: string): void {
  const [key] = Object.keys(others);
  if (key !== undefined) throw new Error(`${subject} has the unknown key ${JSON.stringify(key)}`);
}
