import { urlBeside } from '../manifest.js';
import { download } from './http.js';
import type { Memory } from './memory.js';
import type { Store } from './store.js';

/** The files beside `address`, whose own file is `name`. Only that one is asked for with the query. */
export function webStore(memory: Memory, address: string, name: string): Store {
  const url = new URL(address);
  const login = `${url.username}:${url.password}`.replace(/%(\p{AHex}{2})/gu, (_, hex: string) =>
    String.fromCharCode(parseInt(hex, 16)),
  );
  const credentials = login === ':' ? undefined : { authorization: `Basic ${btoa(login)}` };
  url.username = url.password = '';
  return {
    read: (path, read) =>
      download(memory, { url: path === name ? url.href : urlBeside(url.href, path), credentials }, read),
  };
}
