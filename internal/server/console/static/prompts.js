// The forms that answer a run's open prompts.
import { post } from "./api.js";
import { button, byId, element } from "./dom.js";
import { attempt } from "./feedback.js";
import { asText } from "./json.js";
/** @import { Json } from "./types.js" */

/** @typedef {{approved: boolean, text?: string, choice?: string}} Answer */

// These choices say how far an approval reaches, beyond this once.
const reaches = new Map([["session", "Approve for the session"], ["always", "Always approve"]]);

export class Prompts {
  /** @type {Map<string, HTMLElement>} */
  #forms = new Map();

  get waiting() {
    return this.#forms.size > 0;
  }

  /**
   * @param {string} run
   * @param {Json} prompt The fields of a prompt event.
   */
  open(run, prompt) {
    const form = formFor(prompt, (answer) => attempt(() => post("api/answer", { run, prompt: prompt.id, ...answer })));
    this.settle(prompt.id);
    this.#forms.set(prompt.id, form);
    byId("prompts").append(form);
  }

  /** @param {string} id */
  settle(id) {
    const form = this.#forms.get(id), focused = form?.contains(document.activeElement);
    form?.remove();
    this.#forms.delete(id);
    if (focused) (byId("prompts").querySelector("input") ?? byId("text")).focus();
  }

  close() {
    for (const id of this.#forms.keys()) this.settle(id);
  }
}

/**
 * @param {Json} prompt
 * @param {(answer: Answer) => void} send
 */
function formFor(prompt, send) {
  const question = prompt.type === "question", label = question ? "Your answer" : "Comment (optional)";
  const input = element("input", { "aria-label": label, placeholder: label, autocomplete: "off" });
  /** @type {string[]} */
  const choices = (Array.isArray(prompt.choices) ? prompt.choices : []).map((/** @type {Json} */ choice) => asText(choice?.label ?? choice));
  const row = element("div", {}, input);
  if (question) {
    input.required = true;
    row.prepend(...choices.map((text) => button(text, () => send({ approved: true, text }))));
    row.append(element("button", { class: "primary" }, "Answer"), button("Decline", () => send({ approved: false }), "danger"));
  } else {
    // Enter in the comment must not approve, so none of these submits the form.
    row.append(button("Approve", () => send({ approved: true, text: input.value }), "primary"));
    for (const [choice, wording] of reaches) {
      if (choices.includes(choice)) row.append(button(wording, () => send({ approved: true, text: input.value, choice })));
    }
    row.append(button("Deny", () => send({ approved: false, text: input.value }), "danger"));
  }
  const form = element("form", { class: "ask", "aria-label": "The agent asks" }, element("p", {}, asText(prompt.message)));
  if (prompt.command) form.append(element("pre", {}, asText(prompt.command)));
  form.append(row);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    if (question) send({ approved: true, text: input.value });
  });
  return form;
}
