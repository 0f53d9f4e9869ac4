/**
 * The text and the web links of untrusted HTML, as HTML.
 *
 * A map puts an attribution into the page, where an image in it would report each visitor.
 */
export function safeAttribution(html: string): string {
  // Outside a page there is no parser, so only the text is kept.
  if (!('DOMParser' in globalThis)) return html.replace(/<[^>]*>?/g, '');
  // A parsed document runs and loads nothing, and none of its nodes leaves it.
  const parsed = new DOMParser().parseFromString(html, 'text/html');
  const safe = document.createElement('span');
  safe.append(...textAndLinks(parsed.documentElement));
  return safe.innerHTML;
}

function textAndLinks(node: Node): (string | HTMLAnchorElement)[] {
  if (node instanceof Text) return [node.data];
  if (node instanceof HTMLScriptElement || node instanceof HTMLStyleElement) return [];
  const href = node instanceof HTMLAnchorElement ? (node.getAttribute('href') ?? '') : '';
  if (!/^https?:\/\//i.test(href)) return [...node.childNodes].flatMap(textAndLinks);
  const link = { href, target: '_blank', rel: 'noopener noreferrer', textContent: node.textContent };
  return [Object.assign(document.createElement('a'), link)];
}
