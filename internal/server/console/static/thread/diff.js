// Changes to files, which agents send as {type: "diff", path, oldText, newText}.
import { element } from "../dom.js";
import { asText, counted } from "../format.js";
/** @import { Json } from "../types.js" */

/** @typedef {{mark: "+" | "-" | " ", text: string}} Line */

const context = 3;
// Past this many pairs of lines, all that lies between the first and the last change counts as changed.
const mostPairs = 1_000_000;

/** @param {Json} value */
export const isDiff = (value) => value?.type === "diff";

/** @param {Json} diff */
export function showDiff({ path, oldText, newText }) {
  const lines = compare(linesOf(oldText), linesOf(newText)), body = element("pre");
  let unchanged = 0;
  const fold = () => {
    if (unchanged > 0) body.append(element("span", { class: "muted" }, `  ⋯ ${counted(unchanged, "unchanged line")}`));
    unchanged = 0;
  };
  for (const [at, { mark, text }] of lines.entries()) {
    if (lines.slice(Math.max(0, at - context), at + context + 1).every((near) => near.mark === " ")) unchanged++;
    else {
      fold();
      body.append(element(mark === "+" ? "ins" : mark === "-" ? "del" : "span", {}, `${mark} ${text}`));
    }
  }
  fold();
  const count = (/** @type {string} */ mark) => lines.filter((line) => line.mark === mark).length;
  return element("div", { class: "code diff" }, element("header", {}, element("span", {}, asText(path)), `+${count("+")} −${count("-")}`), body);
}

/** @param {Json} text */
function linesOf(text) {
  return text ? asText(text).replace(/\n$/, "").split("\n") : [];
}

/**
 * @param {string[]} before
 * @param {string[]} after
 * @returns {Line[]}
 */
function compare(before, after) {
  const shortest = Math.min(before.length, after.length);
  let head = 0, tail = 0;
  while (head < shortest && before[head] === after[head]) head++;
  while (head + tail < shortest && before.at(-1 - tail) === after.at(-1 - tail)) tail++;
  const a = before.slice(head, before.length - tail), b = after.slice(head, after.length - tail);
  const middle = a.length * b.length > mostPairs ? [...marked("-", a), ...marked("+", b)] : align(a, b);
  return [...marked(" ", before.slice(0, head)), ...middle, ...marked(" ", before.slice(before.length - tail))];
}

/**
 * @param {Line["mark"]} mark
 * @param {string[]} texts
 */
function marked(mark, texts) {
  return texts.map((text) => ({ mark, text }));
}

/**
 * Keeps the longest common subsequence.
 * @param {string[]} a
 * @param {string[]} b
 */
function align(a, b) {
  const common = Array.from({ length: a.length + 1 }, () => new Uint16Array(b.length + 1));
  for (let i = a.length - 1; i >= 0; i--) {
    for (let j = b.length - 1; j >= 0; j--) common[i][j] = a[i] === b[j] ? common[i + 1][j + 1] + 1 : Math.max(common[i + 1][j], common[i][j + 1]);
  }
  /** @type {Line[]} */
  const lines = [];
  for (let i = 0, j = 0; i < a.length || j < b.length; ) {
    if (a[i] === b[j]) {
      lines.push({ mark: " ", text: a[i++] });
      j++;
    } else if (j === b.length || (i < a.length && common[i + 1][j] >= common[i][j + 1])) lines.push({ mark: "-", text: a[i++] });
    else lines.push({ mark: "+", text: b[j++] });
  }
  return lines;
}
