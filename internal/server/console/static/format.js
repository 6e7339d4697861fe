// Shows JSON values, counts and times to people.
import { element } from "./dom.js";
/** @import { Json } from "./types.js" */

// Longer JSON is shown plain, since an element for each token would stall the page.
const colourLimit = 50_000;
const numbers = new Intl.NumberFormat("en");
const tokens = /("(?:[^"\\]|\\.)*")(\s*:)?|([{[]\s*[}\]])|[{}[\],]|[^\s"{}[\],]+/g;

/**
 * A string as it is, and any other value as JSON.
 * @param {Json} value
 * @param {number} [indent]
 */
export function asText(value, indent) {
  return typeof value === "string" ? value : value == null ? "" : JSON.stringify(value, null, indent);
}

/**
 * The value that JSON text stands for, if that is an object or a list. Anything else stays as it is.
 * @param {Json} value
 * @returns {Json}
 */
export function structured(value) {
  try {
    return typeof value === "string" && /^\s*[[{]/.test(value) ? JSON.parse(value) : value;
  } catch {
    return value;
  }
}

/**
 * @param {Json} value
 * @returns {Json[]}
 */
export function listOf(value) {
  return Array.isArray(value) ? value : [];
}

/**
 * Indents and colours JSON text token by token, so that numbers, escapes and the order of members stay as sent.
 * @param {HTMLElement} pre
 * @param {string} json
 */
export function showJson(pre, json) {
  if (json.length > colourLimit) return pre.replaceChildren(json);
  pre.replaceChildren();
  let depth = 0;
  const newLine = () => `\n${"  ".repeat(Math.max(depth, 0))}`;
  for (const [token, string, colon, empty] of json.matchAll(tokens)) {
    if (colon) pre.append(element("span", { class: "key" }, string), ": ");
    else if (string) pre.append(element("span", { class: "string" }, string));
    else if (empty) pre.append(token);
    else if ("{[".includes(token)) (depth++, pre.append(token + newLine()));
    else if ("}]".includes(token)) (depth--, pre.append(newLine() + token));
    else if (token === ",") pre.append(token + newLine());
    else pre.append(element("span", { class: "literal" }, token));
  }
}

/**
 * @param {number} n
 * @param {string} noun
 */
export function counted(n, noun) {
  return `${numbers.format(n)} ${noun}${n === 1 ? "" : "s"}`;
}

/**
 * The time of day for today, and otherwise the date.
 * @param {string} time
 */
export function timeOf(time) {
  const date = new Date(time), today = date.toDateString() === new Date().toDateString();
  const text = date.toLocaleString([], today ? { hour: "2-digit", minute: "2-digit", hourCycle: "h23" } : { month: "short", day: "numeric" });
  return element("time", { datetime: time, title: date.toLocaleString() }, text);
}
