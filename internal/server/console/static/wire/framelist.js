// One column's raw frames. Only the rows in view exist, however long the run.
import { beforePaint, element, Tail } from "../dom.js";
/** @import { Dialect } from "./dialects/all.js" */
/** @import { Frame, LogRecord } from "../types.js" */

/** @typedef {{frame: Frame, record: LogRecord, title: string}} Entry */

const rowHeight = 38;
const spareRows = 4;
const previewLength = 160;

export class FrameList {
  /** @type {Entry[]} */
  entries = [];
  #selected = -1;
  /** @type {LogRecord | null} */
  #related = null;
  /** @type {Map<number, HTMLElement>} */
  #rows = new Map();
  #canvas = element("div", { role: "presentation" });
  #prefix;
  #gist;
  #onSelect;
  #tail;

  /**
   * @param {Dialect} dialect
   * @param {(entry: Entry) => void} onSelect
   */
  constructor(dialect, onSelect) {
    this.#prefix = `${dialect.name}-frame-`;
    this.#gist = dialect.gist;
    this.#onSelect = onSelect;
    this.node = element("div", { class: "frames", role: "listbox", tabindex: "0", "aria-label": `${dialect.label} frames` }, this.#canvas);
    this.#tail = new Tail(this.node);
    this.changed = beforePaint(() => this.#draw());
    this.node.addEventListener("scroll", this.changed);
    this.node.addEventListener("keydown", (event) => this.#onKey(event));
  }

  /**
   * Marks the frames of one event, and brings the first into view.
   * @param {Entry | null} entry
   */
  relate(entry) {
    this.#related = entry?.record ?? null;
    if (entry && this.entries[this.#selected] !== entry) {
      this.#selected = Math.min(this.#firstFrom(entry.record.n), this.entries.length - 1);
    }
    this.#tail.following = !entry;
    if (entry) requestAnimationFrame(() => this.#reveal());
    else this.#selected = -1;
    this.changed();
  }

  /** @param {number} n */
  #firstFrom(n) {
    let low = 0, high = this.entries.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.entries[middle].record.n < n) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #reveal() {
    const top = this.#selected * rowHeight, { scrollTop, clientHeight } = this.node;
    this.node.scrollTop = Math.min(top, Math.max(scrollTop, top + rowHeight - clientHeight));
  }

  /** @param {number} index */
  #select(index) {
    this.#selected = Math.max(0, Math.min(index, this.entries.length - 1));
    this.#onSelect(this.entries[this.#selected]);
  }

  /** @param {KeyboardEvent} event */
  #onKey(event) {
    const page = Math.max(1, Math.floor(this.node.clientHeight / rowHeight));
    const inView = Math.ceil(this.node.scrollTop / rowHeight);
    /** @param {number} by */
    const moved = (by) => (this.#selected < 0 ? inView : this.#selected + by);
    /** @type {Record<string, number | undefined>} */
    const targets = {
      ArrowDown: moved(1), ArrowUp: moved(-1), PageDown: moved(page), PageUp: moved(-page),
      Enter: moved(0), Home: 0, End: this.entries.length - 1,
    };
    const target = targets[event.key];
    if (target === undefined || this.entries.length === 0) return;
    event.preventDefault();
    this.#select(target);
  }

  #draw() {
    this.#canvas.style.height = `${this.entries.length * rowHeight}px`;
    if (!this.#related) this.#tail.follow();
    const first = Math.max(0, Math.floor(this.node.scrollTop / rowHeight) - spareRows);
    const end = Math.min(this.entries.length, first + Math.ceil(this.node.clientHeight / rowHeight) + 2 * spareRows);
    for (const [index, row] of this.#rows) {
      if (index >= first && index < end) continue;
      row.remove();
      this.#rows.delete(index);
    }
    for (let index = end - 1; index >= first; index--) {
      const row = this.#rows.get(index) ?? this.#addRow(index), related = this.entries[index].record === this.#related;
      row.classList.toggle("related", related);
      row.classList.toggle("selected", index === this.#selected);
      row.ariaSelected = String(index === this.#selected);
      row.ariaSetSize = String(this.entries.length);
    }
    if (this.#rows.has(this.#selected)) this.node.setAttribute("aria-activedescendant", this.#prefix + this.#selected);
    else this.node.removeAttribute("aria-activedescendant");
  }

  /** @param {number} index */
  #addRow(index) {
    const { frame, record, title } = this.entries[index];
    const row = element("div", { class: record.rule === "" ? "row unmatched" : "row", role: "option", id: this.#prefix + index, "aria-posinset": String(index + 1) },
      element("b", {}, title),
      element("span", { class: "rule" }, frame.rule.replace(/^.*[\\/]/, "")),
      element("span", { class: "data" }, JSON.stringify(this.#gist(Object(JSON.parse(frame.data)))).slice(0, previewLength)));
    row.title = `${origin(record)}\nEncoded by ${frame.rule}`;
    row.style.top = `${index * rowHeight}px`;
    row.style.height = `${rowHeight}px`;
    row.addEventListener("click", () => this.#select(index));
    this.#canvas.insertBefore(row, this.#rows.get(index + 1) ?? null);
    this.#rows.set(index, row);
    return row;
  }
}

/**
 * Says where an event came from.
 * @param {LogRecord} record
 */
export function origin({ rule }) {
  if (rule === undefined) return "Not from a table: made by the proxy or an agent inside it";
  return rule ? `Decoded by ${rule}` : "No rule matched the agent's frame";
}
