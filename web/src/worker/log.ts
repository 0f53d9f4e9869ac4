import { messageOf } from '../failure.js';

/** Leaves out every query, since the runtime's own messages may quote a signed URL. */
export function logFailure(what: string, error: unknown): void {
  console.error(`${what}: ${messageOf(error).replace(/\?\S+/g, '').replace(/\p{Cc}/gu, ' ')}`);
}
