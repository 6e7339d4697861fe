// The messages and cards of the agent, or of one of its children.
import { button, element, setState } from "./dom.js";
import { asText, counted } from "./json.js";
/** @import { Json } from "./types.js" */

// Text is split into blocks, so that a new token lays out one block and not the whole answer.
const blockLength = 2000;
const longestBlock = 8000;
// Older items leave the page until the user asks for them.
const shownItems = 300;
const gistLength = 120;

/** A collapsible card with a name, a gist and a state. */
export class Card {
  gist = element("span", { class: "gist" });
  pill = element("span", { class: "pill" });

  /**
   * @param {string} style
   * @param {Json} name
   * @param {Json} gist
   * @param {...Node} body
   */
  constructor(style, name, gist, ...body) {
    this.setGist(gist);
    this.node = element("details", { class: style }, element("summary", {}, element("b", {}, asText(name)), this.gist, this.pill), ...body);
  }

  /** @param {Json} gist */
  setGist(gist) {
    this.gist.textContent = asText(gist).slice(0, gistLength);
  }
}

export class Lane {
  node = element("div", { class: "lane" });
  /** @type {{style: string, key: Json, item: HTMLElement, block: Text} | null} */
  #open = null;
  /** @type {Element[]} */
  #earlier = [];
  #count = 0;
  #reveal = button("", () => this.#showEarlier(), "earlier");

  /** @param {HTMLElement} item */
  add(item) {
    this.#open = null;
    this.node.append(item);
    if (++this.#count <= shownItems) return;
    if (this.#earlier.length === 0) this.node.prepend(this.#reveal);
    const oldest = this.#reveal.nextElementSibling;
    if (oldest) this.#earlier.push(oldest);
    oldest?.remove();
    this.#reveal.textContent = `Show earlier (${counted(this.#earlier.length, "item")})`;
  }

  #showEarlier() {
    this.#reveal.after(...this.#earlier.splice(-shownItems));
    this.#reveal.textContent = `Show earlier (${counted(this.#earlier.length, "item")})`;
    if (this.#earlier.length === 0) this.#reveal.remove();
  }

  /**
   * Adds a delta to the open message, or starts one if the style or the key has changed.
   * @param {"text" | "reasoning"} style
   * @param {Json} delta
   * @param {Json} [key]
   */
  write(style, delta, key) {
    let text = asText(delta);
    if (this.#open?.style !== style || this.#open.key !== key) {
      // A dialect with one bubble sets messages apart with line breaks. Here the item does.
      text = text.replace(/^\n+/, "");
      if (!text) return;
      const block = new Text(), item = element("div", { class: style }, element("div", {}, block));
      this.add(item);
      this.#open = { style, key, item, block };
    }
    const open = this.#open, length = open.block.length;
    const cut = length > longestBlock ? Math.max(text.search(/\s/), 0) : length > blockLength ? text.indexOf("\n") : -1;
    if (cut < 0) return open.block.appendData(text);
    const end = /\s/.test(text.charAt(cut)) ? cut + 1 : cut;
    open.block.appendData(text.slice(0, end));
    open.block = new Text(text.slice(end));
    open.item.append(element("div", {}, open.block));
  }

  /**
   * @param {Json} text
   * @param {string} [label]
   */
  user(text, label = "") {
    this.add(element("div", { class: "user" }, element("small", {}, label), asText(text)));
  }

  /**
   * @param {Json} message
   * @param {Json} [command]
   */
  prompt(message, command) {
    this.add(element("div", { class: "prompt" }, element("b", {}, "Asks"), element("p", {}, asText(message)), element("pre", {}, asText(command))));
  }

  /**
   * Shows a frame that is no message, tool, child or prompt.
   * @param {Json} name
   * @param {Json} value
   * @param {Json} [gist]
   */
  note(name, value, gist = value) {
    const body = element("pre"), card = new Card("note", name, gist, body);
    card.pill.remove();
    card.node.addEventListener("toggle", () => (body.textContent = asText(value, 2)), { once: true });
    this.add(card.node);
  }

  /**
   * @param {"done" | "cancelled" | "error"} state
   * @param {Json} [message]
   */
  ending(state, message) {
    this.add(element("p", { class: "ending" }, setState(element("span", { class: "pill" }), state), asText(message)));
  }
}
