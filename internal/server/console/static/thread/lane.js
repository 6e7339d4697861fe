// The messages and cards of the agent, or of one of its children.
import { button, element, pill } from "../dom.js";
import { asText, counted } from "../format.js";
import { Markdown } from "./markdown.js";
/** @import { Json } from "../types.js" */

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
    this.addGist(gist);
    this.node = element("details", { class: style }, element("summary", {}, element("b", {}, asText(name)), this.gist, this.pill), ...body);
  }

  /** @param {Json} more */
  addGist(more) {
    const gist = this.gist.textContent ?? "";
    if (gist.length < gistLength) this.gist.textContent = (gist + asText(more)).slice(0, gistLength);
  }
}

export class Lane {
  node = element("div", { class: "lane" });
  /** @type {{style: string, key: Json, text: Markdown, card: Card | null} | null} */
  #open = null;
  /** @type {Element[]} */
  #earlier = [];
  #count = 0;
  #reveal = button("", () => this.#showEarlier(), "earlier");

  /** @param {HTMLElement} item */
  add(item) {
    this.endMessage();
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
    if (this.#open?.style !== style || this.#open.key !== key) {
      if (!asText(delta).trim()) return;
      const text = new Markdown(), card = style === "reasoning" ? new Card("note reasoning", "Reasoning", "", text.node) : null;
      text.node.classList.toggle("text", !card);
      this.add(card?.node ?? text.node);
      this.#open = { style, key, text, card };
    }
    this.#open.text.append(asText(delta));
    this.#open.card?.addGist(delta);
  }

  endMessage() {
    this.#open?.text.draw();
    this.#open = null;
  }

  /**
   * @param {Json} text
   * @param {...(Node | string)} about What sort of message it is, and what became of it.
   */
  user(text, ...about) {
    this.add(element("div", { class: "user" }, element("header", {}, ...about), element("p", {}, asText(text))));
  }

  /**
   * @param {Json} message
   * @param {Json} [command]
   * @param {...Node} details
   */
  prompt(message, command, ...details) {
    this.add(element("div", { class: "prompt" }, element("b", {}, "The agent asks"), element("p", {}, asText(message)), element("pre", {}, asText(command)), ...details));
  }

  /**
   * Shows what is no message, tool, child or prompt.
   * @param {Json} name
   * @param {Json} value
   * @param {Json} [gist]
   */
  note(name, value, gist = value) {
    const body = element("pre"), card = new Card("note", name, gist, body);
    card.node.addEventListener("toggle", () => (body.textContent = asText(value, 2)), { once: true });
    this.add(card.node);
  }

  /**
   * @param {string} state
   * @param {Json} [message]
   * @param {string} [label]
   */
  status(state, message, label) {
    this.add(element("p", { class: "status" }, pill(state, label), asText(message)));
  }
}
