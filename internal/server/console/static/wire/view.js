// The wire view: one run in four dialects, side by side.
import { beforePaint, byId, chosen, element } from "../dom.js";
import { attempt, complain } from "../feedback.js";
import { counted } from "../format.js";
import { follow } from "../stream.js";
import { Column } from "./column.js";
import { dialects } from "./dialects/all.js";
import { inspect } from "./inspector.js";
import { countUnmatched, showUnmatched } from "./unmatched.js";
/** @import { LogRecord, Run } from "../types.js" */
/** @import { Entry } from "./framelist.js" */

// Drawing costs far more than reading, so a flood of records is drawn once it has passed.
const floodRecords = 150, floodPause = 200;

function applyLayout() {
  byId("columns").dataset.mode = chosen("mode");
  for (const column of byId("columns").children) column.classList.toggle("chosen", column.getAttribute("data-dialect") === chosen("only"));
}

byId("only").append(...dialects.map(({ name, label }, index) =>
  element("label", {}, element("input", { type: "radio", name: "only", value: name, ...(index === 0 && { checked: "" }) }), label)));
for (const group of ["mode", "only"]) byId(group).addEventListener("change", applyLayout);

export class WireView {
  #columns = dialects.map((dialect) => new Column(dialect, (entry) => this.select(entry)));
  #stop = new AbortController();
  #redraw = beforePaint(() => this.#drawFacts());
  #flooded = false;
  #floodTimer = 0;
  #unmatched = 0;
  /** @type {Run | null} */
  #info = null;
  /** @type {LogRecord | null} */
  #last = null;

  /**
   * @param {string} run
   * @param {boolean} live
   */
  constructor(run, live) {
    this.run = run;
    const { signal } = this.#stop;
    byId("columns").append(...this.#columns.map((column) => column.node));
    byId("close-inspector").addEventListener("click", () => this.select(null), { signal });
    byId("show-unmatched").addEventListener("click", () => attempt(() => showUnmatched(run)), { signal });
    applyLayout();
    this.#drawFacts();
    this.#follow(live).catch((error) => signal.aborted || complain(error));
  }

  /** @param {Entry | null} entry */
  select(entry) {
    if (!entry && byId("inspector").contains(document.activeElement)) byId("show-unmatched").focus();
    inspect(entry);
    for (const column of this.#columns) column.frames.relate(entry);
  }

  close() {
    this.#stop.abort();
    inspect(null);
    for (const column of this.#columns) column.close();
  }

  /** @param {boolean} live */
  async #follow(live) {
    const { signal } = this.#stop;
    byId("wire").ariaBusy = "true";
    await follow({ run: this.run, live, frames: true, signal, found: (info) => (this.#info = info), take: (record, waiting) => this.#take(record, waiting) });
    if (signal.aborted) return;
    this.#setFlooded(false);
    this.#unmatched = await countUnmatched(this.run); // skipped frames are not in the log
    this.#drawFacts();
    if (!signal.aborted) byId("wire").ariaBusy = "false";
  }

  /**
   * @param {LogRecord} record
   * @param {number} waiting
   */
  #take(record, waiting) {
    if (waiting >= floodRecords) this.#setFlooded(true);
    else if (waiting === 0 && this.#flooded) this.#floodTimer ||= setTimeout(() => this.#setFlooded(false), floodPause);
    this.#last = record;
    if (record.rule === "") this.#unmatched++;
    for (const column of this.#columns) column.take(record);
    this.#redraw();
  }

  /** @param {boolean} flooded */
  #setFlooded(flooded) {
    clearTimeout(this.#floodTimer);
    this.#floodTimer = 0;
    if (flooded === this.#flooded) return;
    this.#flooded = flooded;
    for (const column of this.#columns) column.setBusy(flooded);
  }

  #drawFacts() {
    if (this.#stop.signal.aborted) return;
    byId("facts").textContent = byId("facts").title = this.#facts();
    byId("unmatched-count").textContent = String(this.#unmatched);
    byId("unmatched-count").classList.toggle("some", this.#unmatched > 0);
  }

  #facts() {
    const run = this.#info, last = this.#last;
    if (!run) return "";
    const elapsed = last ? Math.max(0, last.time - Date.parse(run.created)) / 1000 : 0;
    const speaks = run.upstreamDialect && run.upstreamDialect !== run.upstream ? ` (${run.upstreamDialect})` : "";
    return [`${run.client || "client"} → ${run.upstream}${speaks}`, counted(last?.n ?? 0, "event"), `${elapsed.toFixed(1)} s`, `run ${run.id}`].join(" · ");
  }
}
