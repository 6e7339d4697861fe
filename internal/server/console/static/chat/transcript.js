// The turns of the conversation on display.
import { byId, Tail } from "../dom.js";
import { Turn } from "./turn.js";
/** @import { Conversation } from "../types.js" */

export class Transcript {
  /** @type {Map<string, Turn>} */
  #turns = new Map();
  #list = byId("turns");
  #tail = new Tail(byId("transcript"));
  /** Logs are read one at a time, and only for turns that come into view. */
  #replays = Promise.resolve();
  #inView = new IntersectionObserver((entries) => this.#replay(entries), { root: byId("transcript"), rootMargin: "100%" });
  #onChange;

  /** @param {() => void} onChange Called when the live turn has a new phase or prompt, or has ended. */
  constructor(onChange) {
    this.#onChange = onChange;
    const resized = new ResizeObserver(() => this.#tail.follow());
    for (const box of [this.#list, this.#tail.pane]) resized.observe(box);
  }

  get last() {
    return [...this.#turns.values()].at(-1);
  }

  /**
   * Keeps the turns that are on the page already.
   * @param {Conversation | null} conversation
   */
  show(conversation) {
    const old = this.#turns, { id = "", active = "", turns = [] } = conversation ?? {};
    this.#turns = new Map();
    for (const [at, stored] of turns.entries()) {
      const key = JSON.stringify([id, at, stored.run || stored.messages]);
      this.#turns.set(key, old.get(key) ?? this.#begin(new Turn(id, stored, active !== "" && stored.run === active)));
      old.delete(key);
    }
    for (const turn of old.values()) {
      turn.close();
      turn.node.remove();
      this.#inView.unobserve(turn.node);
    }
    let next = this.#list.firstElementChild;
    for (const { node } of this.#turns.values()) {
      if (node === next) next = next.nextElementSibling;
      else this.#list.insertBefore(node, next);
    }
    byId("welcome").hidden = conversation !== null;
    this.#tail.follow();
  }

  showEnd() {
    this.#tail.following = true;
    this.#tail.follow();
  }

  /** @param {Turn} turn */
  #begin(turn) {
    if (turn.live) turn.watch(this.#onChange);
    else if (turn.run) this.#inView.observe(turn.node);
    return turn;
  }

  /** @param {IntersectionObserverEntry[]} entries */
  #replay(entries) {
    const seen = new Set(entries.filter((entry) => entry.isIntersecting).map((entry) => entry.target));
    for (const turn of [...this.#turns.values()].reverse().filter(({ node }) => seen.has(node))) {
      this.#inView.unobserve(turn.node);
      this.#replays = this.#replays.then(() => turn.replay());
    }
  }
}
