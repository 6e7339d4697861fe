// Builds elements. Strings become text nodes and are never parsed as markup.

/** Work that is under way at a sign-out still finds its elements, although they have left the page. */
const app = document.body;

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
  const node = app.querySelector(`#${id}`);
  if (!(node instanceof (type ?? HTMLElement))) throw new Error(`the page lacks #${id}`);
  return /** @type {T} */ (node);
}

/**
 * A button that ignores the second click of a double click, which may have been aimed at what was there before.
 * @param {string} label
 * @param {() => void} onClick
 * @param {string} [style]
 */
export function button(label, onClick, style = "") {
  const node = element("button", { type: "button", class: style }, label);
  node.addEventListener("click", (event) => event.detail > 1 || onClick());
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
 * @param {string} state
 * @param {string} [label]
 */
export function pill(state, label) {
  return setState(element("span", { class: "pill" }), state, label);
}

/**
 * A link that an agent or a user wrote. One with any other scheme is only its text.
 * @param {unknown} address
 * @param {...(Node | string)} children
 */
export function safeLink(address, ...children) {
  const url = typeof address === "string" && URL.canParse(address) ? new URL(address) : null;
  if (!url || !["http:", "https:", "mailto:"].includes(url.protocol)) return element("span", {}, ...children);
  return element("a", { href: url.href, title: url.href, target: "_blank", rel: "noopener noreferrer" }, ...children);
}

/**
 * The value of the checked radio button in a fieldset.
 * @param {string} id
 */
export function chosen(id) {
  return byId(id).querySelector("input:checked")?.getAttribute("value") ?? "";
}

/**
 * Replaces children only if the new ones differ, and gives the focus back to the control with the same data-key.
 * @param {HTMLElement} parent
 * @param {HTMLElement[]} children
 */
export function redraw(parent, children) {
  if (children.length === parent.children.length && children.every((child, i) => child.isEqualNode(parent.children[i]))) return;
  const focused = parent.contains(document.activeElement), key = document.activeElement?.getAttribute("data-key");
  parent.replaceChildren(...children);
  const again = [...parent.querySelectorAll("[data-key]")].find((node) => node.getAttribute("data-key") === key);
  if (focused) (again instanceof HTMLElement ? again : parent).focus({ preventScroll: true });
}

/**
 * Returns a function that calls act once it has not been called for a moment.
 * @param {() => void} act
 */
export function afterTyping(act) {
  let timer = 0;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(act, 150);
  };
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
