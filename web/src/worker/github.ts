// GitHub Releases: a public one by its download URLs, which cost no API call, and a private one by the API.

import { isFields, isText } from '../fields.js';
import { readAll } from './bytes.js';
import type { Env } from './cloudflare.js';
import type { Location } from './config.js';
import { download, get, type Target } from './http.js';
import type { Memory } from './memory.js';
import type { Content, Read, Store } from './store.js';
import { webStore } from './web.js';

type Release = Extract<Location, { kind: 'github' }>;
/** Ids by name. */
type Assets = Map<string, number>;

const SET_ASIDE = '.smalti-old';
const BYTES_PER_ASSET = 200;
const MOST_ASSETS = 1000;

export function githubStore(memory: Memory, env: () => Env, release: Release): Store {
  const { repository, tag, name, tokenSecret } = release;
  if (tokenSecret !== undefined) return throughSwaps(new PrivateRelease(memory, env, release, tokenSecret), name);
  const server = variable(env(), 'GITHUB_SERVER_URL') ?? 'https://github.com';
  const url = `${server}/${repository}/releases/download/${escapePath(`${tag}/${name}`)}`;
  return throughSwaps(webStore(memory, url, name), name);
}

/**
 * A publisher renames the live file aside, renames the new one in, and deletes the old one. So the file has
 * one of two names, for long if the publisher is killed, and is back under the first if it has lost the second.
 */
export function throughSwaps(store: Store, name: string): Store {
  return {
    async read(path, read) {
      const found = await store.read(path, read);
      if (found !== undefined || path !== name) return found;
      return (await store.read(name + SET_ASIDE, read)) ?? store.read(name, { ...read, fresh: true });
    },
  };
}

class PrivateRelease implements Store {
  constructor(
    private readonly memory: Memory,
    private readonly env: () => Env,
    private readonly release: Release,
    private readonly tokenSecret: string,
  ) {}

  async read(path: string, read: Read): Promise<Content | undefined> {
    const key = `assets ${this.tokenSecret} ${this.release.folder}`;
    const sizeOf = (assets: Assets) => assets.size * BYTES_PER_ASSET;
    // The name that is set aside is asked for just after the live one, whose listing tells of both.
    const mustList = read.fresh && path === this.release.name;
    const assets = mustList ? await this.#list() : await this.memory.remember(key, () => this.#list(), sizeOf);
    if (mustList) this.memory.set(key, assets, sizeOf(assets));
    const id = assets.get(path);
    if (id === undefined) return undefined;
    // An id always means the same bytes, so its signed URL saves an API call even for a fresh read.
    return download(this.memory, this.#target(`assets/${id}`, 'application/octet-stream'), { range: read.range });
  }

  async #list(): Promise<Assets> {
    const { document: release } = await this.#call(`tags/${escapePath(this.release.tag)}`);
    if (!isFields(release) || typeof release.id !== 'number') throw new Error("GitHub's API gave no release");
    const assets: Assets = new Map();
    for (let page = 1, listed = 0; listed < MOST_ASSETS; page++) {
      const { document, hasNext } = await this.#call(`${release.id}/assets?per_page=100&page=${page}`);
      if (!Array.isArray(document)) throw new Error("GitHub's API gave no list of assets");
      for (const { name, id, state } of document.filter(isFields)) {
        if (state === 'uploaded' && isText(name) && typeof id === 'number') assets.set(name, id);
      }
      listed += document.length;
      if (!hasNext || document.length === 0) break;
    }
    return assets;
  }

  async #call(path: string): Promise<{ document: unknown; hasNext: boolean }> {
    const { response } = await get(this.#target(path, 'application/vnd.github+json'), {});
    if (!response.ok) {
      throw new Error(`GitHub's API answered ${response.status}: check the tag, and the token in ${this.tokenSecret}`);
    }
    const document: unknown = JSON.parse(new TextDecoder().decode(await readAll(response.body)));
    return { document, hasNext: response.headers.get('link')?.includes('rel="next"') ?? false };
  }

  #target(path: string, accept: string): Target {
    const token = variable(this.env(), this.tokenSecret);
    if (token === undefined) throw new Error(`the Worker has no secret ${this.tokenSecret}`);
    const api = variable(this.env(), 'GITHUB_API_URL') ?? 'https://api.github.com';
    const key = `rate limit ${this.tokenSecret}`;
    return {
      url: `${api}/repos/${this.release.repository}/releases/${path}`,
      credentials: { authorization: `Bearer ${token}`, accept, 'x-github-api-version': '2022-11-28' },
      before: () => {
        const until = this.memory.get(key) as number | undefined;
        if (until !== undefined && Date.now() < until) throw rateLimited(until);
      },
      after: (response) => {
        const until = pauseEnd(response);
        if (until === undefined) return;
        this.memory.set(key, until, 0);
        throw rateLimited(until);
      },
    };
  }
}

/** When the API may be called again, if this answer is a refusal. */
function pauseEnd({ status, headers }: Response): number | undefined {
  if (status !== 403 && status !== 429) return undefined;
  const seconds = Number(headers.get('retry-after'));
  if (seconds > 0) return Date.now() + seconds * 1000;
  const reset = Number(headers.get('x-ratelimit-reset'));
  return headers.get('x-ratelimit-remaining') === '0' && reset > 0 ? reset * 1000 : Date.now() + 60_000;
}

function rateLimited(until: number): Error {
  const seconds = Math.ceil((until - Date.now()) / 1000);
  return new Error(`GitHub's API refused, for its rate limit or the token's rights, and is left alone for ${seconds} s`);
}

function variable(env: Env, name: string): string | undefined {
  const value = env[name];
  return isText(value) && value.trim() !== '' ? value.trim().replace(/\/+$/, '') : undefined;
}

function escapePath(path: string): string {
  return path.split('/').map(encodeURIComponent).join('/');
}
