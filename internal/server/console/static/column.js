// One dialect's view of a run: its chat above its frames.
import { Chat } from "./chat.js";
import { beforePaint, element } from "./dom.js";
import { FrameList } from "./framelist.js";
import { counted } from "./json.js";
/** @import { Dialect } from "./dialects/all.js" */
/** @import { Entry } from "./framelist.js" */
/** @import { LogRecord } from "./types.js" */

export class Column {
  #count = element("span", { class: "muted" });
  #recount = beforePaint(() => (this.#count.textContent = counted(this.frames.entries.length, "frame")));
  #resized = new ResizeObserver(() => this.#redraw());
  /** @type {Set<string>} */
  #steers = new Set();
  #busy = false;
  #dialect;
  #read;

  /**
   * @param {Dialect} dialect
   * @param {(entry: Entry) => void} onSelect
   */
  constructor(dialect, onSelect) {
    this.#dialect = dialect;
    this.chat = new Chat(`${dialect.label} chat`, dialect.hint);
    this.frames = new FrameList(dialect, onSelect);
    this.#read = dialect.reader(this.chat);
    this.node = element("section", { class: "column", "data-dialect": dialect.name, "aria-label": dialect.label },
      element("header", {}, element("h3", {}, dialect.label), this.#count), this.chat.node, this.frames.node);
    this.#resized.observe(this.chat.node);
    this.#resized.observe(this.frames.node);
  }

  /** @param {LogRecord} record */
  take(record) {
    this.#echo(record);
    for (const frame of record.frames) {
      if (frame.dialect !== this.#dialect.name) continue;
      // A user's table may give a frame any JSON at all.
      const data = Object(JSON.parse(frame.data));
      this.frames.entries.push({ frame, record, title: this.#dialect.title(frame.name, data) });
      this.#read(frame.name, data);
    }
    this.#recount();
    this.#redraw();
  }

  /**
   * A client shows what its own user typed: no frame has to bring that back.
   * @param {LogRecord} record
   */
  #echo({ kind, fields }) {
    if (kind === "start" && fields.text) this.chat.root.user(fields.text);
    if (kind === "answer") this.chat.root.user(fields.status || fields.text || (fields.approved ? "approved" : "denied"), "answer");
    if (kind === "steer" && !this.#steers.has(fields.id)) {
      this.#steers.add(fields.id);
      this.chat.root.user(fields.text, "steer");
    }
  }

  /** @param {boolean} busy While it is true, the column takes records but draws only their count. */
  setBusy(busy) {
    this.#busy = busy;
    this.chat.node.ariaBusy = String(busy);
    this.#redraw();
  }

  #redraw() {
    if (this.#busy) return;
    this.chat.changed();
    this.frames.changed();
  }

  close() {
    this.#resized.disconnect();
    this.node.remove();
  }
}
