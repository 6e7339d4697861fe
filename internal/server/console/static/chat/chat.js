// The Chat job: #session=ID is a conversation, and with run=ID that turn is in the wire view.
import { get, Latest, post, Refusal } from "../api.js";
import { byId, setState } from "../dom.js";
import { ask, attempt, complain } from "../feedback.js";
import { WireView } from "../wire/view.js";
import { Composer } from "./composer.js";
import { ConversationList, linkTo } from "./list.js";
import { Transcript } from "./transcript.js";
/** @import { Conversation, Run } from "../types.js" */

export class Chat {
  composer = new Composer((message, upstream) => this.#start(message, upstream));
  #list = new ConversationList();
  #transcript = new Transcript(() => this.#onTurnChange());
  #latest = new Latest();
  /** @type {Conversation | null} */
  #conversation = null;
  /** @type {WireView | null} */
  #wire = null;
  /** @type {URLSearchParams | null} A place that could not be loaded for now. */
  #retry = null;

  constructor() {
    byId("rename").addEventListener("click", () => attempt(() => this.#rename()));
    byId("delete").addEventListener("click", () => attempt(() => this.#delete()));
    byId("show-list").addEventListener("click", () => this.#showList(!byId("side").classList.contains("open")));
    byId("side").addEventListener("click", (event) => event.target instanceof Element && event.target.closest("a") && this.#showList(false));
    byId("new-conversation").addEventListener("click", () => this.composer.focus());
    addEventListener("keydown", (event) => this.#onShortcut(event));
  }

  /** @param {URLSearchParams} place */
  async show(place) {
    const session = place.get("session") ?? "", run = place.get("run") ?? "";
    this.#list.refresh().catch(complain);
    if (session !== this.#conversation?.id) this.#display(null);
    if (run !== this.#wire?.run) this.#showWire("");
    this.#latest.outdate();
    this.#retry = null;
    this.composer.ready = !session && !run;
    byId("welcome").hidden = !this.composer.ready;
    if (this.composer.ready) return void (document.activeElement === document.body && this.composer.focus());
    if (await this.#load({ session, run })) this.#showWire(run);
  }

  hide() {
    this.#latest.outdate();
    this.#showWire("");
  }

  /** Another client may have added a turn. */
  async refresh() {
    const retry = this.#retry;
    if (retry) return attempt(() => this.show(retry));
    await this.#list.refresh();
    const shown = this.#conversation, listed = this.#list.conversations.find(({ id }) => id === shown?.id);
    if (!shown || !listed || !this.composer.ready) return;
    if (listed.updated !== shown.updated || listed.active !== shown.active || listed.title !== shown.title) await this.#load({ session: shown.id });
  }

  /**
   * Reports whether the conversation is still the one that is wanted.
   * @param {Record<string, string>} query
   */
  async #load(query) {
    /** @type {Conversation | null} */
    const conversation = await this.#latest.of(get("api/conversation", query)).catch((error) => {
      if (error instanceof Refusal && error.status === 404) {
        this.#display(null);
        this.composer.ready = true; // a message begins a new conversation
      } else if (!this.composer.ready) this.#retry = new URLSearchParams(query);
      throw error;
    });
    if (!conversation) return false;
    this.composer.ready = true;
    this.#display(conversation);
    return true;
  }

  /** @param {Conversation | null} conversation */
  #display(conversation) {
    const earlier = this.#conversation;
    this.#conversation = conversation;
    if (conversation && (conversation.id !== earlier?.id || conversation.upstream !== earlier.upstream)) this.composer.pick(conversation.upstream);
    this.#transcript.show(conversation);
    if (conversation?.id !== earlier?.id) this.#transcript.showEnd();
    this.#list.mark(conversation?.id ?? "");
    this.#draw();
  }

  #draw() {
    const conversation = this.#conversation, last = this.#transcript.last, toggle = byId("toggle-wire");
    const state = last?.prompts.length ? "asking" : last?.phase ?? "";
    this.composer.show(last?.live ? last : undefined);
    setState(byId("state"), state).hidden = !state;
    byId("title").textContent = conversation ? conversation.title || "Untitled" : "New conversation";
    byId("conversation-actions").hidden = !conversation;
    toggle.hidden = !this.#wire && !last?.run;
    toggle.textContent = this.#wire ? "Transcript" : "Wire view";
    toggle.setAttribute("href", linkTo(conversation?.id ?? "", this.#wire ? "" : last?.run));
  }

  #onTurnChange() {
    this.#draw();
    if (!this.#transcript.last?.live) this.refresh().catch(complain);
  }

  /** @param {string} run Empty for the transcript. */
  #showWire(run) {
    if (run === (this.#wire?.run ?? "")) return;
    this.#wire?.close();
    this.#wire = run ? new WireView(run, run === this.#conversation?.active) : null;
    byId("wire").hidden = !run;
    byId("transcript").hidden = run !== "";
    this.#draw();
  }

  /**
   * @param {string} message
   * @param {string} upstream
   */
  async #start(message, upstream) {
    const from = location.hash;
    /** @type {Run} */
    const run = await post("api/start", { message, upstream, session: this.#conversation?.id });
    if (location.hash !== from) return;
    const link = linkTo(run.session, this.#wire ? run.id : "");
    if (link !== from) history.pushState(null, "", link);
    byId("to-chat").setAttribute("href", link);
    await this.show(new URLSearchParams(link.slice(1))).catch(complain); // the message was sent, whatever fails here
    this.#transcript.showEnd();
  }

  async #rename() {
    const { id: session = "", title = "" } = this.#conversation ?? {};
    const text = await ask({ title: "Title of this conversation", action: "Rename", value: title });
    if (text === null) return;
    await post("api/rename", { session, text });
    await Promise.all([this.#load({ session }), this.#list.load()]);
  }

  async #delete() {
    const session = this.#conversation?.id;
    if ((await ask({ title: "Delete this conversation?", action: "Delete", detail: "Its messages, runs and files go for good, for all your clients." })) === null) return;
    await post("api/delete", { session });
    location.hash = "";
    await this.#list.load();
  }

  /** @param {boolean} open On a narrow screen, where it lies over the conversation. */
  #showList(open) {
    byId("side").classList.toggle("open", open);
    byId("show-list").ariaExpanded = String(open);
    if (open) byId("new-conversation").focus();
  }

  /** @param {KeyboardEvent} event */
  #onShortcut(event) {
    if (byId("chat").hidden || document.querySelector("dialog[open]") || event.ctrlKey || event.metaKey || event.altKey) return;
    const typing = event.target instanceof Element && event.target.matches("textarea, select, input:not([type=radio])");
    if (event.key === "Escape") {
      this.#wire?.select(null);
      this.#showList(false);
    } else if (event.key === "/" && !typing) {
      event.preventDefault();
      this.composer.focus();
    }
  }
}
