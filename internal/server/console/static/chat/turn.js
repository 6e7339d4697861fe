// One turn of a conversation. It is drawn from its stored messages, and then from
// its run's log if that is still kept: only the log has steers, questions and plans.
import { urlOf } from "../api.js";
import { element, safeLink } from "../dom.js";
import { announce, complain } from "../feedback.js";
import { asText, counted } from "../format.js";
import { endings, follow } from "../stream.js";
import { Lane } from "../thread/lane.js";
import { EventView, links } from "./events.js";
import { linkTo } from "./list.js";
/** @import { Json, Message, RunEvent, StoredTurn } from "../types.js" */

export class Turn {
  /** @type {Json[]} The open prompts, oldest first. */
  prompts = [];
  /** The phase of a live run, or its ending. */
  phase = "";
  #stop = new AbortController();
  #facts = element("span");
  #tokens = 0;
  #upstream = "";
  #reply = new EventView();
  #session;

  /**
   * @param {string} session
   * @param {StoredTurn} stored
   * @param {boolean} live
   */
  constructor(session, { run, messages }, live) {
    this.run = run;
    this.live = live;
    this.#session = session;
    const replyAt = messages.findIndex((message) => message.role !== "user"), asked = new Lane();
    for (const message of replyAt < 0 ? messages : messages.slice(0, replyAt)) this.#showMessage(asked, message);
    // A run that is just ending may have stored its reply already, and its log will bring that again.
    for (const message of replyAt < 0 || live ? [] : messages.slice(replyAt)) this.#showReply(message);
    this.#reply.thread.abandonTools();
    this.node = element("article", { class: "turn thread" }, asked.node, this.#reply.node,
      element("footer", {}, this.#facts, run && element("a", { href: linkTo(session, run) }, "Wire view of this turn")));
  }

  /**
   * Follows a live run to its ending.
   * @param {() => void} onChange
   */
  async watch(onChange) {
    this.phase = "running";
    this.node.ariaBusy = "true";
    await this.#read((event) => {
      this.#reply.take(event);
      if (this.#track(event)) onChange();
    }).catch((error) => {
      this.phase = "unavailable";
      complain(error);
    });
    if (this.#stop.signal.aborted) return;
    this.live = false;
    this.prompts = [];
    this.node.ariaBusy = null;
    announce(`The run has ended: ${this.phase}.`);
    onChange();
  }

  /** Draws a finished turn again from its log. If that has expired, the messages stay. */
  async replay() {
    const reply = new EventView();
    await this.#read((event) => reply.take(event)).then(() => this.#reply.node.replaceWith(reply.node), () => this.node.querySelector("footer a")?.remove());
  }

  close() {
    this.#stop.abort();
  }

  /** @param {(event: RunEvent) => void} take */
  #read(take) {
    return follow({
      run: this.run, live: this.live, frames: false, signal: this.#stop.signal,
      found: (run) => (this.#upstream = run.upstream),
      take: (record) => {
        const { kind, fields } = record;
        if (kind === "usage") this.#tokens += fields.total ?? (fields.input ?? 0) + (fields.output ?? 0);
        if (endings.includes(kind)) this.#facts.textContent = [this.#upstream, this.#tokens && counted(this.#tokens, "token")].filter(Boolean).join(" · ");
        take(record);
      },
    });
  }

  /**
   * Reports whether an event changes the phase or the prompts.
   * @param {RunEvent} event
   */
  #track({ kind, fields }) {
    if (kind === "prompt" || kind === "answer") this.prompts = this.prompts.filter((prompt) => prompt.id !== fields.id);
    else if (kind === "phase" && !fields.child) this.phase = fields.status;
    else if (endings.includes(kind)) this.phase = kind;
    else return false;
    if (kind === "prompt") {
      this.prompts.push(fields);
      announce(`The agent asks: ${asText(fields.message)}`);
    }
    return true;
  }

  /**
   * @param {Lane} lane
   * @param {Message} message
   */
  #showMessage(lane, { role, text, files = [] }) {
    if (role === "user" && text) lane.user(text);
    else if (role === "assistant") lane.write("text", text);
    else if (text) lane.note(role, text);
    lane.endMessage();
    if (files.length === 0) return;
    lane.add(links("Files", files.map(({ id, name, url }) =>
      id ? element("a", { href: urlOf("api/file", { session: this.#session, id }).href, download: "" }, name || "file") : safeLink(url, name || "file"))));
  }

  /** @param {Message} message */
  #showReply(message) {
    const thread = this.#reply.thread;
    if (message.role === "tool") return thread.endTool({ id: message.call_id, result: message.text, failed: message.failed });
    if (message.role === "error") return thread.end("error", message.text);
    thread.root.write("reasoning", message.reasoning);
    this.#showMessage(thread.root, message);
    for (const call of message.calls ?? []) thread.startTool(call);
    if (message.citations) this.#reply.take({ kind: "citations", fields: { items: message.citations } });
    if (message.partial) thread.root.status("cancelled", "", "cut short");
  }
}
