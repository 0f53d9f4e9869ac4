/** Names the file, without a query that may hold a signature. */
export function failure(location: string, cause: unknown): Error {
  return new Error(`${location.replace(/\?.*/, '')}: ${messageOf(cause)}`, { cause });
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
