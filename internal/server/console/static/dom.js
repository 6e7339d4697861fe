// Builds elements. Strings become text nodes and are never parsed as markup.

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string>} [attributes]
 * @param {...(Node | string)} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/**
 * @template {HTMLElement} [T=HTMLElement]
 * @param {string} id
 * @param {new () => T} [type]
 * @returns {T}
 */
export function byId(id, type) {
  const node = document.getElementById(id);
  if (!(node instanceof (type ?? HTMLElement))) throw new Error(`the page lacks #${id}`);
  return /** @type {T} */ (node);
}

/**
 * @param {string} label
 * @param {() => void} onClick
 * @param {string} [style]
 */
export function button(label, onClick, style = "") {
  const node = element("button", { type: "button", class: style }, label);
  node.addEventListener("click", onClick);
  return node;
}

/**
 * @param {HTMLElement} pill
 * @param {string} state
 * @param {string} [label]
 */
export function setState(pill, state, label = state) {
  pill.dataset.state = state;
  pill.textContent = label;
  return pill;
}

/**
 * Returns a function that asks for one call of draw before the next paint.
 * @param {() => void} draw
 */
export function beforePaint(draw) {
  let asked = false;
  return () => {
    if (asked) return;
    asked = true;
    requestAnimationFrame(() => {
      asked = false;
      draw();
    });
  };
}

/** Keeps a pane scrolled to its end, until the user scrolls up. */
export class Tail {
  following = true;
  #top = 0;

  /** @param {HTMLElement} pane */
  constructor(pane) {
    this.pane = pane;
    pane.addEventListener("scroll", () => {
      if (pane.scrollHeight - pane.scrollTop - pane.clientHeight < 4) this.following = true;
      else if (pane.scrollTop < this.#top) this.following = false;
      this.#top = pane.scrollTop;
    });
  }

  follow() {
    if (!this.following) return;
    this.pane.scrollTop = this.pane.scrollHeight;
    this.#top = this.pane.scrollTop;
  }
}
