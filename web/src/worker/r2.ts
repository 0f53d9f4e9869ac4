import { isFields } from '../fields.js';
import { readAll } from './bytes.js';
import type { Bucket, Env } from './cloudflare.js';
import type { Store } from './store.js';

export function r2Store(env: () => Env, binding: string, prefix: string): Store {
  return {
    async read(path, { range }) {
      const bucket = env()[binding];
      if (!isBucket(bucket)) throw new Error(`the Worker has no R2 binding ${binding}`);
      const object = await bucket.get(prefix + path, range ? { range } : {});
      return object ? { bytes: await readAll(object.body), version: object.httpEtag } : undefined;
    },
  };
}

function isBucket(binding: unknown): binding is Bucket {
  return isFields(binding) && typeof binding.head === 'function';
}
