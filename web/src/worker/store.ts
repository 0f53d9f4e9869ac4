export interface Range {
  offset: number;
  length: number;
}

export interface Read {
  /** Without one, the whole file is read. */
  range?: Range;
  /** Asks what has this name now, and relies on nothing that was learnt before. */
  fresh?: boolean;
}

export interface Content {
  /** Fewer than the range asks for, if the file ends within it. */
  bytes: ArrayBuffer;
  /** Differs when the file is replaced, if the host tells. */
  version: string | undefined;
}

/** The folder that holds an archive, or a manifest and its slices. */
export interface Store {
  /** Gives nothing if there is no such file. */
  read(path: string, read: Read): Promise<Content | undefined>;
}
