// Markdown's blocks, as agents write them: paragraphs, headings, code, quotes, lists and tables.
import { beforePaint, button, element } from "../dom.js";
import { copy } from "../feedback.js";
import { inline } from "./inline.js";

/** @typedef {{node: HTMLElement, end: number}} Block Its end is the number of the next line. */
/** @typedef {(lines: string[], at: number, depth: number) => Block | null} Reader */

const deepest = 8, mostColumns = 40;
const fence = /^ {0,3}(`{3,}|~{3,})([^`]*)$/, heading = /^ {0,3}(#{1,6}) (.*)/, rule = /^ {0,3}([-*_])(?: ?\1){2,} *$/;
const quote = /^ {0,3}> ?/, bullet = /^( {0,3})([-*+]|\d{1,9}[.)]) {1,4}/;

/** Text that grows. Only its last blocks are drawn again. */
export class Markdown {
  node = element("div", { class: "markdown" });
  #unsettled = "";
  /** @type {HTMLElement[]} */
  #drawn = [];
  #changed = false;
  #drawSoon = beforePaint(() => this.draw());

  /** @param {string} text */
  append(text) {
    this.#unsettled += text;
    this.#changed = true;
    this.#drawSoon();
  }

  draw() {
    if (!this.#changed) return;
    this.#changed = false;
    const lines = this.#unsettled.split(/\r?\n/), blocks = blocksOf(lines, 0);
    for (const node of this.#drawn) node.remove();
    for (const { node } of blocks) this.node.append(node);
    // An unfinished line may yet turn out to belong to the block before its own.
    this.#drawn = blocks.slice(-2).map(({ node }) => node);
    this.#unsettled = lines.slice(blocks.at(-3)?.end ?? 0).join("\n");
  }
}

/** @param {string} text */
export function markdown(text) {
  const whole = new Markdown();
  whole.append(text);
  whole.draw();
  return whole.node;
}

/**
 * @param {string[]} lines
 * @param {number} depth
 */
function blocksOf(lines, depth) {
  /** @type {Block[]} */
  const blocks = [];
  for (let at = 0; at < lines.length; ) {
    if (!lines[at].trim()) {
      at++;
      continue;
    }
    let block = null;
    for (const read of depth < deepest ? readers : []) block ??= read(lines, at, depth);
    block ??= paragraph(lines, at);
    blocks.push(block);
    at = block.end;
  }
  return blocks;
}

/**
 * @param {HTMLElement} parent
 * @param {string[]} lines
 * @param {number} depth The parent's.
 */
function filled(parent, lines, depth) {
  for (const { node } of blocksOf(lines, depth + 1)) parent.append(node);
  return parent;
}

/**
 * The number of the first line, from one on, that does not pass.
 * @param {string[]} lines
 * @param {number} from
 * @param {(line: string, at: number) => unknown} passes
 */
function endOf(lines, from, passes) {
  while (from < lines.length && passes(lines[from], from)) from++;
  return from;
}

/**
 * @param {string[]} lines
 * @param {number} at
 */
function paragraph(lines, at) {
  const end = endOf(lines, at + 1, (line, n) => line.trim() && ![fence, heading, rule, quote, bullet].some((start) => start.test(line)) && !startsTable(lines, n));
  return { node: element("p", {}, inline(lines.slice(at, end).join("\n"))), end };
}

/** @type {Reader} */
function codeBlock(lines, at) {
  const [, marks, language] = fence.exec(lines[at]) ?? [];
  if (!marks) return null;
  const end = endOf(lines, at + 1, (line) => !(line.trim().startsWith(marks) && /^[`~]+$/.test(line.trim())));
  const text = lines.slice(at + 1, end).join("\n"), code = element("pre", {}, text), trigger = button("Copy", () => copy(text, trigger, code), "quiet");
  return { node: element("div", { class: "code" }, element("header", {}, element("span", { class: "clipped" }, language.trim()), trigger), code), end: end + 1 };
}

/** @type {Reader} */
function oneLine(lines, at) {
  if (rule.test(lines[at])) return { node: element("hr"), end: at + 1 };
  const [, marks, text] = heading.exec(lines[at]) ?? [];
  // The page has the first two levels.
  return marks ? { node: element(marks.length === 1 ? "h3" : marks.length === 2 ? "h4" : "h5", {}, inline(text)), end: at + 1 } : null;
}

/** @type {Reader} */
function quotation(lines, at, depth) {
  const end = endOf(lines, at, (line) => quote.test(line));
  return end === at ? null : { node: filled(element("blockquote"), lines.slice(at, end).map((line) => line.replace(quote, "")), depth), end };
}

/** @type {Reader} */
function list(lines, at, depth) {
  const first = bullet.exec(lines[at]);
  if (!first) return null;
  const numbered = /\d/.test(first[2]), node = numbered ? element("ol", { start: String(parseInt(first[2])) }) : element("ul");
  for (let mark; (mark = bullet.exec(lines[at] ?? "")) && /\d/.test(mark[2]) === numbered; ) {
    const inner = mark[1].length + 2, indent = new RegExp(`^(\t| {0,${mark[0].length}})`);
    const end = endOf(lines, at + 1, (line) => !line.trim() || line.startsWith("\t") || line.search(/\S/) >= inner);
    const head = lines[at].slice(mark[0].length).replace(/^\[ \] /, "☐ ").replace(/^\[x\] /i, "☑ ");
    node.append(filled(element("li"), [head, ...lines.slice(at + 1, end).map((line) => line.replace(indent, ""))], depth));
    at = end;
  }
  return { node, end: at };
}

/** @param {string} line */
function cellsOf(line) {
  return line.trim().replace(/^\||(?<!\\)\|$/g, "").split(/(?<!\\)\|/).map((cell) => cell.trim().replaceAll("\\|", "|"));
}

/**
 * @param {string[]} lines
 * @param {number} at
 */
function startsTable(lines, at) {
  if (!lines[at].includes("|") || !lines[at + 1]?.includes("|")) return false;
  const rules = cellsOf(lines[at + 1]);
  return rules.length <= mostColumns && rules.every((cell) => /^:?-+:?$/.test(cell));
}

/** @type {Reader} */
function table(lines, at) {
  if (!startsTable(lines, at)) return null;
  const aligned = cellsOf(lines[at + 1]).map((cell) => (!cell.endsWith(":") ? "" : cell.startsWith(":") ? "centered" : "number"));
  const end = endOf(lines, at + 2, (line) => line.includes("|")), node = element("table");
  for (const [n, line] of [lines[at], ...lines.slice(at + 2, end)].entries()) {
    const row = node.appendChild(element("tr"));
    for (const [i, cell] of cellsOf(line).entries()) row.append(element(n === 0 ? "th" : "td", { class: aligned[i] ?? "" }, inline(cell)));
  }
  return { node: element("div", { class: "scrolls" }, node), end };
}

const readers = [codeBlock, oneLine, quotation, list, table];
