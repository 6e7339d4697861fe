// The table's editor: a transparent text box over a copy of its lines, which
// are numbered, and marked where they have mistakes or rules that took frames.
import { byId, element } from "../dom.js";

/**
 * Splits "table:LINE: words", as the server names places in the typed table. The line is 0 for any other place.
 * @param {string} message
 */
export function located(message) {
  const [, line = "0", words = message] = /^table:(\d+)(?:: |$)(.*)/s.exec(message) ?? [];
  return { line: Number(line), words: words.replaceAll(/\btable:(\d+)/g, "line $1") };
}

export class Editor {
  area = byId("table", HTMLTextAreaElement);
  #lines = byId("lines");
  /** @type {Map<number, string>} */
  #marks = new Map();

  constructor() {
    this.area.addEventListener("input", () => this.mark(this.#marks));
  }

  get text() {
    return this.area.value;
  }

  set text(text) {
    this.area.value = text;
    this.mark(new Map());
  }

  get caretLine() {
    return this.text.slice(0, this.area.selectionStart).split("\n").length;
  }

  /** @param {Map<number, string>} marks The state of each line that has one. */
  mark(marks) {
    this.#marks = marks;
    const lines = new DocumentFragment();
    for (const [at, text] of this.text.split("\n").entries()) {
      const state = marks.get(at + 1);
      lines.append(element("div", { class: /^\s*#/.test(text) ? "muted" : "", ...(state && { "data-state": state }) }, text));
    }
    this.#lines.replaceChildren(lines);
  }

  /** @param {number} line */
  goTo(line) {
    const lines = this.text.split("\n"), start = lines.slice(0, line - 1).reduce((sum, text) => sum + text.length + 1, 0);
    this.area.focus({ preventScroll: true });
    this.area.setSelectionRange(start, start + (lines[line - 1]?.length ?? 0));
    this.#lines.children[line - 1]?.scrollIntoView({ block: "center" });
  }

  /** @param {string} rule It becomes the first under decode. */
  addRule(rule) {
    const lines = this.text.trimEnd().split("\n");
    let at = lines.findIndex((line) => /^decode:\s*(#.*)?$/.test(line)) + 1;
    at ||= lines.push("decode:");
    const indent = lines.slice(at).find((line) => /^\s*[^\s#]/.test(line))?.match(/^ *(?=- )/)?.[0] ?? "  ";
    this.text = `${lines.toSpliced(at, 0, `${indent}- ${rule}`).join("\n")}\n`;
    this.goTo(at + 1);
  }
}
