// `start-worker.mjs CONFIG VARIABLES`, both in JSON, runs the Worker until standard input closes.

import { once } from 'node:events';
import { argv, stdin } from 'node:process';

import { startWorker } from './workerd.mjs';

const { miniflare, url } = await startWorker(JSON.parse(argv[2]), JSON.parse(argv[3]), console.error);
console.error(`listening on ${url}`);
await once(stdin.resume(), 'end');
await miniflare.dispose();
