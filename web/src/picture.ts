/** The width in the header of a PNG, JPEG, WebP or AVIF. It throws if that header is cut short. */
export function pictureWidth(file: ArrayBuffer): number | undefined {
  const view = new DataView(file);
  const start = String.fromCharCode(...new Uint8Array(file.slice(0, 1024)));
  if (start.startsWith('\x89PNG')) return view.getUint32(16);
  if (start.startsWith('\xff\xd8')) return jpegWidth(view);
  if (start.startsWith('WEBPVP8 ', 8)) return view.getUint16(26, true) & 0x3fff;
  if (start.startsWith('WEBPVP8L', 8)) return (view.getUint16(21, true) & 0x3fff) + 1;
  if (start.startsWith('WEBPVP8X', 8)) return (view.getUint32(24, true) & 0xffffff) + 1;
  if (start.startsWith('ftyp', 4) && start.includes('ispe')) return view.getUint32(start.indexOf('ispe') + 8);
  return undefined;
}

/** Skips segments until the one that starts a baseline, extended or progressive frame. */
function jpegWidth(view: DataView): number {
  let at = 2;
  while (![0xffc0, 0xffc1, 0xffc2].includes(view.getUint16(at))) at += 2 + view.getUint16(at + 2);
  return view.getUint16(at + 7);
}
