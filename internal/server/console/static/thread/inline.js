// Markdown within a line. It makes elements and text nodes, so HTML in it is only text.
import { element, safeLink } from "../dom.js";

const deepest = 6;
// Each form stops at its next delimiter, which keeps the time linear in the text.
const forms = new RegExp([
  /\\(?<escaped>[!-/:-@[-`{-~])/,
  /``(?<ticked>[^`](?:[^`]|`(?!`)){0,2000})``/,
  /`(?<code>[^`]+)`/,
  /(?<image>!?)\[(?<label>[^[\]]*)\]\((?<address>[^\s()]*(?:\([^\s()]*\)[^\s()]*)?)(?: "[^"()]*")?\)/,
  /<(?<bracketed>https?:\/\/[^\s<>]+)>/,
  /(?<bare>\bhttps?:\/\/[^\s<>()]*[^\s<>().,;:!?'"*_\]])/,
  /\*\*\*(?<both>[^\s*][^*]*)\*\*\*/,
  /\*\*(?<strong>[^\s*](?:[^*]|\*(?!\*)){0,2000})\*\*/,
  /(?<![\p{L}\p{N}_])__(?<underscored>[^\s_][^_]*)__(?![\p{L}\p{N}_])/u,
  /\*(?<em>[^\s*][^*]*)(?<!\s)\*/,
  /(?<![\p{L}\p{N}_])_(?<slanted>[^\s_][^_]*)_(?![\p{L}\p{N}_])/u,
  /~~(?<del>[^~]+)~~/,
].map((form) => form.source).join("|"), "gu");

/**
 * @param {string} text
 * @param {number} [depth]
 */
export function inline(text, depth = 0) {
  const nodes = new DocumentFragment();
  let done = 0;
  for (const match of depth < deepest ? text.matchAll(forms) : []) {
    nodes.append(text.slice(done, match.index), nodeOf(match.groups ?? {}, (inner) => inline(inner, depth + 1)));
    done = match.index + match[0].length;
  }
  nodes.append(text.slice(done));
  return nodes;
}

/**
 * @param {Record<string, string | undefined>} form
 * @param {(text: string) => Node} within
 */
function nodeOf(form, within) {
  const code = form.code ?? form.ticked, url = form.bracketed ?? form.bare, strong = form.strong ?? form.underscored, em = form.em ?? form.slanted;
  if (code) return element("code", {}, code);
  if (url) return safeLink(url, url);
  // To load an image would tell its host that the answer was read, and whatever its address holds.
  if (form.image) return safeLink(form.address, `Image: ${form.label || form.address}`);
  if (form.address !== undefined) return safeLink(form.address, form.label && !form.label.includes("://") ? within(form.label) : form.label || form.address);
  if (form.both) return element("strong", {}, element("em", {}, within(form.both)));
  if (strong) return element("strong", {}, within(strong));
  if (em) return element("em", {}, within(em));
  return form.del ? element("del", {}, within(form.del)) : form.escaped ?? "";
}
