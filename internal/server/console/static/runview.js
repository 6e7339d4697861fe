// The run on display: its heading, its columns and its open prompts.
import { Column } from "./column.js";
import { dialects } from "./dialects/all.js";
import { beforePaint, byId, setState } from "./dom.js";
import { announce, complain } from "./feedback.js";
import { inspect } from "./inspector.js";
import { asText, counted } from "./json.js";
import { Prompts } from "./prompts.js";
import { endings, follow } from "./stream.js";
import { Unmatched } from "./unmatched.js";
/** @import { Entry } from "./framelist.js" */
/** @import { LogRecord, Run } from "./types.js" */

// Drawing costs far more than reading, so a flood of records is drawn once it has passed.
const floodRecords = 150, floodPause = 200;

export class RunView {
  /** @type {Run | null} */
  run = null;
  unmatched = new Unmatched();
  #prompts = new Prompts();
  #columns = dialects.map((dialect) => new Column(dialect, (entry) => this.select(entry)));
  #stop = new AbortController();
  #redraw = beforePaint(() => this.#drawHeading());
  #flooded = false;
  #floodTimer = 0;
  #phase = "";
  #reconnecting = false;
  #message = "";
  /** @type {LogRecord | null} */
  #last = null;
  #onChange;

  /**
   * @param {string} id Empty for a new session, which has no run yet.
   * @param {() => void} onChange Called when the run is found, and when it ends or is lost.
   */
  constructor(id, onChange) {
    this.id = id;
    this.#onChange = onChange;
    byId("columns").append(...this.#columns.map((column) => column.node));
    this.#drawHeading();
    if (id) this.#follow();
  }

  /** True until it is known which session a message would go to. */
  get loading() {
    return this.id !== "" && this.run === null && this.#phase === "";
  }

  get live() {
    return this.run !== null && !endings.includes(this.run.state) && !endings.includes(this.#phase);
  }

  /** @param {Entry | null} entry */
  select(entry) {
    inspect(entry);
    for (const column of this.#columns) column.frames.relate(entry);
  }

  close() {
    this.#stop.abort();
    this.#prompts.close();
    inspect(null);
    for (const column of this.#columns) column.close();
  }

  async #follow() {
    try {
      await follow(this.id, {
        connected: (run) => this.#connected(run),
        record: (record, waiting) => {
          this.#watchFlood(waiting);
          this.#take(record);
        },
        disconnected: () => this.#disconnected(),
      }, this.#stop.signal);
    } catch (error) {
      complain(error);
      this.run = null;
      this.#phase = "unavailable";
    }
    if (this.#stop.signal.aborted) return;
    this.#reconnecting = false;
    this.#setFlooded(false);
    this.#prompts.close();
    this.#drawHeading();
    announce(`Run: ${this.#phase}.`);
    this.#onChange();
  }

  /** @param {Run} run */
  #connected(run) {
    const first = this.run === null;
    if (this.#reconnecting) announce("Connected again.");
    this.run = run;
    this.#reconnecting = false;
    this.#redraw();
    if (first) this.#onChange();
  }

  #disconnected() {
    this.#reconnecting = true;
    announce("The connection was lost. Reconnecting.");
    this.#redraw();
  }

  /** @param {LogRecord} record */
  #take(record) {
    const { kind, fields } = record;
    this.#last = record;
    for (const column of this.#columns) column.take(record);
    this.unmatched.take(record);
    if (kind === "start") {
      this.#message = asText(fields.text).slice(0, 300);
      this.#phase = this.live ? "running" : "replaying";
      announce(`Run: ${this.#phase}.`);
    } else if (kind === "prompt" && this.live) {
      this.#prompts.open(this.id, fields);
      announce(`The agent asks: ${asText(fields.message)}`);
    } else if (kind === "answer") this.#prompts.settle(fields.id);
    else if (kind === "phase" && this.live && !fields.child) this.#phase = fields.status;
    else if (endings.includes(kind)) this.#phase = kind;
    this.#redraw();
  }

  /** @param {number} waiting */
  #watchFlood(waiting) {
    if (waiting >= floodRecords) this.#setFlooded(true);
    else if (waiting === 0 && this.#flooded) this.#floodTimer ||= setTimeout(() => this.#setFlooded(false), floodPause);
  }

  /** @param {boolean} flooded */
  #setFlooded(flooded) {
    clearTimeout(this.#floodTimer);
    this.#floodTimer = 0;
    if (flooded === this.#flooded) return;
    this.#flooded = flooded;
    for (const column of this.#columns) column.setBusy(flooded);
  }

  #drawHeading() {
    if (this.#stop.signal.aborted) return;
    const state = this.#reconnecting ? "reconnecting" : this.#prompts.waiting ? "asking" : this.#phase || this.run?.state || "";
    setState(byId("state"), state).hidden = !state;
    byId("message").textContent = this.#message || this.id || "New session";
    byId("facts").textContent = byId("facts").title = this.id ? this.#facts() : "Send a message to see one run in four dialects, or pick a recent run.";
    byId("unmatched-count").textContent = String(this.unmatched.total);
    byId("unmatched-count").classList.toggle("some", this.unmatched.total > 0);
  }

  #facts() {
    const run = this.run, last = this.#last;
    if (!run) return "";
    const elapsed = last ? Math.max(0, last.time - Date.parse(run.created)) / 1000 : 0;
    const speaks = run.upstreamDialect && run.upstreamDialect !== run.upstream ? ` (${run.upstreamDialect})` : "";
    return [`${run.client || "client"} → ${run.upstream}${speaks}`, counted(last?.n ?? 0, "event"), `${elapsed.toFixed(1)} s`, `run ${run.id}`, `session ${run.session}`].join(" · ");
  }
}
