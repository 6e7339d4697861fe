// The message box. It starts a turn, steers the live one, or answers its open prompt.
import { post } from "../api.js";
import { byId, element, redraw } from "../dom.js";
import { attempt, complain } from "../feedback.js";
import { questionCard } from "./question.js";
/** @import { Json, Setup } from "../types.js" */
/** @import { Answer } from "./question.js" */
/** @import { Turn } from "./turn.js" */

const modes = {
  start: { action: "Send", placeholder: "Message the agent", keys: "Enter sends, Shift+Enter adds a line" },
  steer: { action: "Steer", placeholder: "Steer the running agent", keys: "The agent is working" },
  answer: { action: "Answer", placeholder: "Your answer", keys: "What you type answers the question" },
  comment: { action: "Send", placeholder: "Comment (optional)", keys: "What you type goes with Approve or Deny" },
};

export class Composer {
  /** False until it is known which conversation a message would go to. */
  ready = false;
  #form = byId("composer", HTMLFormElement);
  #text = byId("text", HTMLTextAreaElement);
  #upstream = byId("upstream", HTMLSelectElement);
  #send = byId("send", HTMLButtonElement);
  #cancel = byId("cancel");
  #question = byId("question");
  #sending = false;
  /** @type {Turn | undefined} */
  #turn;
  /** @type {Json} */
  #prompt;
  #start;

  /** @param {(message: string, upstream: string) => Promise<void>} start */
  constructor(start) {
    this.#start = start;
    this.#form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#submit();
    });
    this.#text.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
      event.preventDefault();
      this.#submit();
    });
    // The second click of a double click may have been aimed at a button that has since gone.
    this.#send.addEventListener("click", (event) => event.detail > 1 && event.preventDefault());
    this.#cancel.addEventListener("click", (event) => event.detail > 1 || attempt(() => post("api/cancel", { run: this.#turn?.run })));
  }

  get #mode() {
    return !this.#turn ? "start" : !this.#prompt ? "steer" : this.#prompt.type === "question" ? "answer" : "comment";
  }

  /** @param {Setup["upstreams"]} upstreams */
  offer(upstreams) {
    const picked = this.#upstream.value;
    redraw(this.#upstream, upstreams.map(({ name, dialect }) => element("option", { value: name }, dialect && dialect !== name ? `${name} (${dialect})` : name)));
    this.pick(picked);
  }

  /** @param {string} upstream */
  pick(upstream) {
    for (const option of this.#upstream.options) if (option.value === upstream) option.selected = true;
  }

  /** @param {Turn | undefined} live */
  show(live) {
    // Not the message box, where a second press of Enter would send the draft.
    if (!live && document.activeElement === this.#cancel) this.#form.focus();
    this.#turn = live;
    this.#showPrompt(live?.prompts[0]);
    const { action, placeholder, keys } = modes[this.#mode];
    this.#cancel.hidden = !live;
    this.#upstream.disabled = live !== undefined;
    this.#send.disabled = this.#mode === "comment";
    this.#send.textContent = action;
    this.#text.placeholder = placeholder;
    byId("keys").textContent = keys;
  }

  focus() {
    this.#text.focus();
  }

  /** @param {Json} prompt */
  #showPrompt(prompt) {
    if (prompt === this.#prompt) return;
    this.#prompt = prompt;
    if (this.#question.contains(document.activeElement)) this.focus();
    this.#question.hidden = !prompt;
    this.#question.replaceChildren(...(prompt ? questionCard(prompt, (answer) => this.#answer(answer)) : []));
  }

  #submit() {
    if (!this.ready || !this.#text.value.trim()) return;
    switch (this.#mode) {
      case "start": return this.#sendText((text) => this.#start(text, this.#upstream.value));
      case "steer": return this.#sendText((text) => post("api/steer", { run: this.#turn?.run, text }));
      case "answer": return this.#answer({ approved: true });
      case "comment": return complain("The agent waits for Approve or Deny. Your text goes with either, as a comment.");
    }
  }

  /** @param {Answer} answer */
  #answer(answer) {
    const send = (/** @type {string} */ text) => post("api/answer", { run: this.#turn?.run, prompt: this.#prompt.id, ...answer, text });
    const given = answer.text;
    return given === undefined ? this.#sendText(send) : attempt(() => send(given));
  }

  /**
   * Empties the box, and puts the text back if it could not be sent.
   * @param {(text: string) => Promise<unknown>} send
   */
  async #sendText(send) {
    if (this.#sending) return;
    const text = this.#text.value;
    this.#sending = true;
    this.#form.ariaBusy = "true";
    this.#text.value = "";
    await attempt(() => send(text).catch((error) => {
      this.#text.value = text + this.#text.value;
      throw error;
    }));
    this.#sending = false;
    this.#form.ariaBusy = null;
  }
}
