// The list of conversations, which is one stop for the Tab key.
import { get, Latest } from "../api.js";
import { afterTyping, byId, element, redraw } from "../dom.js";
import { attempt } from "../feedback.js";
import { timeOf } from "../format.js";
/** @import { Conversation } from "../types.js" */

/**
 * @param {string} session
 * @param {string} [run] One to show in the wire view.
 */
export const linkTo = (session, run) => `#${new URLSearchParams({ session, ...(run && { run }) })}`;

export class ConversationList {
  /** @type {Conversation[]} */
  conversations = [];
  #list = byId("conversations");
  #search = byId("search", HTMLInputElement);
  #latest = new Latest();
  #current = "";
  #next = "";
  #paged = false;

  constructor() {
    this.#search.addEventListener("input", afterTyping(() => attempt(() => this.load())));
    byId("older").addEventListener("click", () => attempt(() => this.load(this.#next)));
    this.#list.addEventListener("keydown", (event) => this.#onKey(event));
  }

  /** A search and older pages stay as they are while the user reads them. */
  async refresh() {
    if (!this.#paged && !this.#search.value) await this.load();
  }

  /** @param {string} [cursor] */
  async load(cursor = "") {
    const q = this.#search.value.trim();
    /** @type {{conversations: Conversation[], next: string} | null} */
    const page = await this.#latest.of(get("api/conversations", { q, cursor }));
    if (!page) return;
    this.conversations = [...(cursor ? this.conversations : []), ...page.conversations];
    this.#paged = cursor !== "";
    this.#next = page.next;
    byId("older").hidden = !page.next;
    byId("no-conversations").hidden = this.conversations.length > 0;
    byId("no-conversations").textContent = q ? "No title or message has these words." : "No conversations yet.";
    this.mark(this.#current);
  }

  /** @param {string} session The one on display. */
  mark(session) {
    this.#current = session;
    const stop = this.conversations.find(({ id }) => id === session) ?? this.conversations[0];
    redraw(this.#list, this.conversations.map((conversation) => {
      const { id, title, upstream, updated, active, snippet } = conversation;
      const attributes = { href: linkTo(id), "data-key": id, tabindex: conversation === stop ? "0" : "-1", ...(id === session && { "aria-current": "true" }) };
      return element("li", {}, element("a", attributes,
        element("span", { class: "clipped" }, title || "Untitled"),
        active ? element("small", { class: "live" }, "live") : element("small", {}, timeOf(updated)),
        element("small", { class: "clipped" }, snippet || upstream)));
    }));
  }

  /** @param {KeyboardEvent} event */
  #onKey(event) {
    const links = [...this.#list.querySelectorAll("a")], at = links.findIndex((link) => link === document.activeElement);
    /** @type {Record<string, number | undefined>} */
    const targets = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: links.length - 1 };
    const target = targets[event.key];
    if (target === undefined) return;
    event.preventDefault();
    links[target]?.focus();
  }
}
