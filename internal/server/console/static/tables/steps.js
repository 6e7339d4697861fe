// Each frame of a recording, with the rule that took it and the events that it became.
import { button, element, pill } from "../dom.js";
import { located } from "./editor.js";

/**
 * @typedef {object} Step
 * @property {number} line In the recording.
 * @property {string} [name]
 * @property {string} data
 * @property {string} [rule]
 * @property {string[]} [missed] Why each earlier rule did not match.
 * @property {string[]} [events]
 * @property {string} [problem]
 * @property {string} [suggestion]
 */

/** @param {Step} step */
export const isMissed = (step) => !step.rule || Boolean(step.problem);

/**
 * @param {Step} step
 * @param {{goTo: (line: number) => void, addRule: (rule: string) => void}} actions
 */
export function showStep(step, { goTo, addRule }) {
  const { name, data, rule = "", missed = [], events = [], problem, suggestion } = step, { line } = located(rule);
  const verdict = line ? button(`rule at line ${line}`, () => goTo(line), "pill") : rule ? pill("done", rule) : pill(problem ? "error" : "asking", problem ? "skipped" : "no rule");
  verdict.dataset.state ??= problem ? "error" : "done";
  const node = element("li", { class: isMissed(step) ? "missed" : "", "data-rule": String(line) },
    element("header", {}, element("b", { class: "clipped" }, name || "message"), element("span", { class: "muted" }, `line ${step.line}`), verdict),
    element("pre", { class: "muted" }, data),
    ...events.map(showEvent));
  if (problem) node.append(element("p", { class: "problem" }, `Skipped: ${located(problem).words}`));
  else if (events.length === 0) node.append(element("p", { class: "muted" }, "No event"));
  if (!rule && missed.length > 0) node.append(element("details", {}, element("summary", {}, "Why no rule matches"), ...missed.map((why) => element("p", {}, withLine(why)))));
  if (suggestion) node.append(button("Add a rule for it", () => addRule(suggestion)));
  return node;
}

/** @param {string} event Its kind, and then its fields. */
function showEvent(event) {
  const [kind] = event.split(" ", 1);
  return element("p", { class: "event" }, element("b", {}, kind), event.slice(kind.length));
}

/** @param {string} message */
export function withLine(message) {
  const { line, words } = located(message);
  return line ? `Line ${line}: ${words}` : words;
}
