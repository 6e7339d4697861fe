// One dialect's view of a run: its chat, drawn from its frames alone, above those frames.
import { beforePaint, element, Tail } from "../dom.js";
import { counted } from "../format.js";
import { Echo } from "../thread/echo.js";
import { Thread } from "../thread/thread.js";
import { FrameList } from "./framelist.js";
/** @import { LogRecord } from "../types.js" */
/** @import { Dialect } from "./dialects/all.js" */
/** @import { Entry } from "./framelist.js" */

export class Column {
  #thread = new Thread();
  #echo = new Echo(this.#thread.root);
  #count = element("span", { class: "muted" });
  #recount = beforePaint(() => (this.#count.textContent = counted(this.frames.entries.length, "frame")));
  #resized = new ResizeObserver(() => this.#redraw());
  #busy = false;
  #dialect;
  #read;
  #tail;

  /**
   * @param {Dialect} dialect
   * @param {(entry: Entry) => void} onSelect
   */
  constructor(dialect, onSelect) {
    const chat = element("div", { class: "preview thread", role: "group", tabindex: "0", "aria-label": `${dialect.label} chat` }, this.#thread.root.node);
    this.#dialect = dialect;
    this.#read = dialect.reader(this.#thread);
    this.#tail = new Tail(chat);
    this.frames = new FrameList(dialect, onSelect);
    this.node = element("section", { class: "column panel", "data-dialect": dialect.name, "aria-label": dialect.label },
      element("header", {}, element("h3", {}, dialect.label), this.#count), chat, this.frames.node);
    for (const box of [chat, this.#thread.root.node, this.frames.node]) this.#resized.observe(box);
  }

  /** @param {LogRecord} record */
  take(record) {
    if (record.kind === "start" && record.fields.text) this.#thread.root.user(record.fields.text);
    this.#echo.take(record);
    for (const frame of record.frames) {
      if (frame.dialect !== this.#dialect.name) continue;
      // A user's table may give a frame any JSON at all.
      const data = Object(JSON.parse(frame.data));
      this.frames.entries.push({ frame, record, title: this.#dialect.title(frame.name, data) });
      this.#read(frame.name, data);
    }
    this.#recount();
    if (!this.#busy) this.frames.changed();
  }

  /** @param {boolean} busy While it is true, the column takes records but draws only their count. */
  setBusy(busy) {
    this.#busy = busy;
    this.#tail.pane.ariaBusy = String(busy);
    this.frames.changed();
  }

  #redraw() {
    if (this.#busy) return;
    this.#tail.follow();
    this.frames.changed();
  }

  close() {
    this.#resized.disconnect();
    this.node.remove();
  }
}
