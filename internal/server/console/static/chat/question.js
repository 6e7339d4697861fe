// The card that answers a prompt. Words come from the message box below it.
import { button, element } from "../dom.js";
import { asText, listOf } from "../format.js";
import { detailsOf } from "./events.js";
/** @import { Json } from "../types.js" */

/** @typedef {{approved: boolean, text?: string, choice?: string}} Answer */

// These choices say how far an approval reaches, beyond this once.
const reaches = new Map([["session", "Approve for the session"], ["always", "Always approve"]]);

/**
 * @param {Json} prompt
 * @param {(answer: Answer) => void} send An answer without text takes that of the message box.
 */
export function questionCard(prompt, send) {
  const choices = listOf(prompt.choices).map((choice) => asText(choice?.label ?? choice));
  const buttons = prompt.type === "question"
    ? [...choices.map((text) => button(text, () => send({ approved: true, text }))), button("Decline", () => send({ approved: false, text: "" }), "danger")]
    : [
      button("Approve", () => send({ approved: true }), "primary"),
      ...[...reaches].filter(([choice]) => choices.includes(choice)).map(([choice, wording]) => button(wording, () => send({ approved: true, choice }))),
      button("Deny", () => send({ approved: false }), "danger"),
    ];
  return [
    element("div", { class: "scrolls thread" }, element("p", {}, asText(prompt.message) || "The agent needs your approval."), element("pre", {}, asText(prompt.command)), ...detailsOf(prompt)),
    element("div", { class: "actions" }, ...buttons),
  ];
}
