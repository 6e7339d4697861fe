// The message box. It starts a run, or steers the live one.
import { post } from "./api.js";
import { byId } from "./dom.js";
import { announce, attempt } from "./feedback.js";
import { linkTo } from "./recent.js";
/** @import { RunView } from "./runview.js" */
/** @import { Run, Setup } from "./types.js" */

export class Composer {
  #form = byId("composer", HTMLFormElement);
  #text = byId("text", HTMLTextAreaElement);
  #upstream = byId("upstream", HTMLSelectElement);
  #cancel = byId("cancel");
  #sending = false;
  /** @type {RunView | null} */
  #view = null;
  /** @type {Run | null} */
  #run = null;

  constructor() {
    this.#form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#submit();
    });
    this.#text.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
      event.preventDefault();
      this.#submit();
    });
    this.#cancel.addEventListener("click", () => attempt(() => post("api/cancel", { run: this.#run?.id })));
  }

  /** @param {Setup["upstreams"]} upstreams */
  offer(upstreams) {
    this.#upstream.replaceChildren(...upstreams.map(({ name, dialect }) => new Option(dialect && dialect !== name ? `${name} (${dialect})` : name, name)));
    this.#pick(this.#run);
  }

  /** @param {RunView} view */
  show(view) {
    if (view.run?.id !== this.#run?.id) this.#pick(view.run);
    this.#view = view;
    this.#run = view.run;
    if (!view.live && document.activeElement === this.#cancel) this.focus();
    this.#cancel.hidden = !view.live;
    this.#upstream.disabled = view.live;
    byId("send").textContent = view.live ? "Steer" : "Send";
    this.#text.placeholder = view.live ? "Steer this run…" : view.run ? "Continue this session…" : "Message the agent…";
  }

  focus() {
    this.#text.focus();
  }

  /** @param {Run | null} run */
  #pick(run) {
    for (const option of this.#upstream.options) if (option.value === run?.upstream) option.selected = true;
  }

  async #submit() {
    const text = this.#text.value;
    if (this.#sending || this.#view?.loading || !text.trim()) return;
    this.#sending = true;
    this.#text.value = "";
    await attempt(() => this.#send(text).catch((error) => {
      this.#text.value = text + this.#text.value;
      throw error;
    }));
    this.#sending = false;
  }

  /** @param {string} text */
  async #send(text) {
    if (this.#view?.live) {
      await post("api/steer", { run: this.#run?.id, text });
      return announce("Steer sent.");
    }
    /** @type {Run} */
    const run = await post("api/start", { message: text, upstream: this.#upstream.value, session: this.#run?.session });
    location.hash = linkTo(run.id);
  }
}
