// Tells the user how things went, through the page's live regions.
import { byId } from "./dom.js";

/** @param {string} text */
export function announce(text) {
  byId("announcer").textContent = text;
}

/** @param {unknown} problem An error, or an empty string to clear it. */
export function complain(problem) {
  byId("problem").textContent = problem instanceof Error ? problem.message : String(problem);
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
