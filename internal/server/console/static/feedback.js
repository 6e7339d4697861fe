// Tells the user how things went, through the page's live regions.
import { Outage } from "./api.js";
import { button, byId, element } from "./dom.js";

/** @param {string} text */
export function announce(text) {
  byId("announcer").textContent = text;
}

/** @param {unknown} problem */
export function sentence(problem) {
  const text = problem instanceof Error ? problem.message : String(problem);
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** @param {unknown} problem An error, or an empty string to clear it. An outage has a notice of its own, which goes when it does. */
export function complain(problem) {
  const line = byId("problem");
  if (!problem || problem instanceof Outage) return line.replaceChildren();
  line.replaceChildren(element("span", {}, sentence(problem)), button("Dismiss", () => complain(""), "quiet"));
}

/**
 * Asks before something that cannot be undone, or for a line of text.
 * @param {{title: string, action: string, detail?: string, value?: string}} question
 * @returns {Promise<string | null>} The text, or null if the user declines.
 */
export function ask({ title, action, detail = "", value }) {
  const input = element("input", { "aria-label": title, required: "", value: value ?? "" });
  const form = element("form", { method: "dialog" }, element("h2", {}, title), value === undefined ? element("p", { class: "muted" }, detail) : input,
    element("div", { class: "actions" }, button("Back", () => dialog.close()), element("button", { class: value === undefined ? "danger" : "primary", value: "yes" }, action)));
  const dialog = element("dialog", { class: "ask", "aria-label": title }, form);
  document.body.append(dialog);
  dialog.showModal();
  input.select();
  return new Promise((resolve) => dialog.addEventListener("close", () => {
    dialog.remove();
    resolve(dialog.returnValue ? input.value : null);
  }));
}

/**
 * Does what the user asked for, and shows why if it fails.
 * @param {() => Promise<unknown>} action
 */
export async function attempt(action) {
  complain("");
  try {
    await action();
  } catch (error) {
    complain(error);
  }
}

/**
 * @param {string} text
 * @param {HTMLElement} trigger The button, which says how it went until it loses the focus.
 * @param {HTMLElement} shown Where the text is, to select it on a page that may not use the clipboard.
 */
export async function copy(text, trigger, shown) {
  const label = (trigger.dataset.label ??= trigger.textContent ?? "");
  try {
    await navigator.clipboard.writeText(text);
    trigger.textContent = "Copied";
  } catch {
    getSelection()?.selectAllChildren(shown);
    trigger.textContent = "Selected: copy it";
  }
  trigger.addEventListener("blur", () => (trigger.textContent = label), { once: true });
}
