// The Tables job: a recording, a table, and what the one makes of the other as either is typed.
import { Latest, Outage, post } from "../api.js";
import { afterTyping, button, byId, element } from "../dom.js";
import { ask, attempt, copy, sentence } from "../feedback.js";
import { counted } from "../format.js";
import { Editor, located } from "./editor.js";
import { samples } from "./samples.js";
import { isMissed, showStep, withLine } from "./steps.js";
/** @import { Step } from "./steps.js" */

/** @typedef {{steps?: Step[] | null, errors?: string[], warnings?: string[]}} Explanation */

// The server has the exact limit. This one only spares the page a file that it could not hold.
const largestFile = 4 << 20;

export class Tables {
  #editor = new Editor();
  #recording = byId("recording", HTMLTextAreaElement);
  #steps = byId("steps");
  #latest = new Latest();
  /** The last draft. Until the user changes it, it follows the recording. */
  #drafted = "";
  #name = "";

  constructor() {
    const sample = byId("sample", HTMLSelectElement), file = byId("recording-file", HTMLInputElement);
    sample.append(...[...samples.keys()].map((name) => new Option(name)));
    sample.addEventListener("change", () => sample.value && this.#use(samples.get(sample.value) ?? "", ""));
    file.addEventListener("change", () => attempt(async () => {
      const [picked] = file.files ?? [];
      file.value = sample.value = "";
      if (picked) await this.#use(await textOf(picked), picked.name.replace(/\..*/, ""));
    }));
    this.#recording.addEventListener("input", afterTyping(() => this.#update(this.#untouched)));
    this.#editor.area.addEventListener("input", afterTyping(() => this.#update(false)));
    for (const move of ["keyup", "click", "focus"]) this.#editor.area.addEventListener(move, () => this.#relate());
    byId("draft").addEventListener("click", () => this.#draftAgain());
    byId("copy-table").addEventListener("click", () => copy(this.#editor.text, byId("copy-table"), this.#editor.area));
    byId("save-table").addEventListener("click", () => this.#save());
    this.#editor.text = "";
  }

  get #untouched() {
    return this.#editor.text === this.#drafted || !this.#editor.text.trim();
  }

  show() {
    return this.#update(!this.#editor.text);
  }

  /**
   * @param {string} recording
   * @param {string} name
   */
  #use(recording, name) {
    this.#recording.value = recording;
    this.#name = name;
    return this.#update(this.#untouched);
  }

  async #draftAgain() {
    if (!this.#recording.value.trim()) return this.#draw({ errors: ["A draft needs a recording. Paste one, or pick a sample."] });
    if (this.#untouched || (await ask({ title: "Replace your table with a new draft?", action: "Replace", detail: "Your changes to it will be lost." })) !== null) await this.#update(true);
  }

  /** @param {boolean} drafts */
  async #update(drafts) {
    const recording = this.#recording.value, typed = this.#editor.text;
    this.#latest.outdate();
    if (!recording.trim()) return this.#draw({ steps: [] });
    try {
      if (drafts) {
        const draft = await this.#latest.of(post("api/draft", { recording, name: this.#name }));
        if (!draft || this.#editor.text !== typed) return;
        this.#editor.text = this.#drafted = draft.table;
      }
      const explanation = await this.#latest.of(post("api/explain", { recording, table: this.#editor.text }));
      if (explanation) this.#draw(explanation);
    } catch (error) {
      if (!(error instanceof Outage)) this.#draw({ errors: [sentence(error)] });
    }
  }

  /** @param {Explanation} explanation Without steps, those of the last table that loaded stay, dimmed. */
  #draw({ steps, errors = [], warnings = [] }) {
    const mistakes = [...warnings.map((message) => ({ message, state: "asking" })), ...errors.map((message) => ({ message, state: "error" }))];
    const marks = new Map((steps ?? []).map((step) => [located(step.rule ?? "").line, "done"]));
    byId("mistakes").replaceChildren(...mistakes.map(({ message, state }) => {
      const { line } = located(message);
      marks.set(line, state);
      return element("li", { "data-state": state }, line ? button(withLine(message), () => this.#editor.goTo(line)) : sentence(message));
    }));
    this.#editor.mark(marks);
    this.#steps.classList.toggle("stale", !steps);
    this.#steps.inert = !steps;
    if (!steps) return void (byId("tally").textContent = this.#steps.children.length > 0 ? "Not up to date" : "");
    const actions = {
      goTo: (/** @type {number} */ line) => (this.#editor.goTo(line), this.#relate()),
      addRule: (/** @type {string} */ rule) => (this.#editor.addRule(rule), this.#update(false)),
    };
    this.#steps.replaceChildren(...steps.map((step) => showStep(step, actions)));
    byId("tally").textContent = steps.length > 0 ? `${steps.filter((step) => !isMissed(step)).length} of ${counted(steps.length, "frame")} matched` : "";
    this.#relate();
  }

  /** Marks the frames of the rule that the caret is on. */
  #relate() {
    const line = String(this.#editor.caretLine);
    for (const step of this.#steps.children) step.classList.toggle("related", step.getAttribute("data-rule") === line);
  }

  #save() {
    const text = this.#editor.text, href = URL.createObjectURL(new Blob([text], { type: "application/yaml" }));
    element("a", { href, download: `${/^dialect: *([\w.-]+)/m.exec(text)?.[1] ?? "table"}.yaml` }).click();
    URL.revokeObjectURL(href);
  }
}

/**
 * Reads a file as people save them: in UTF-8 or UTF-16, perhaps gzipped.
 * @param {File} file
 */
async function textOf(file) {
  const [first, second] = new Uint8Array(await file.slice(0, 2).arrayBuffer());
  const stream = first === 0x1f && second === 0x8b ? file.stream().pipeThrough(new DecompressionStream("gzip")) : file.stream();
  const encoding = first === 0xff && second === 0xfe ? "utf-16le" : first === 0xfe && second === 0xff ? "utf-16be" : "utf-8";
  const reader = stream.pipeThrough(new TextDecoderStream(encoding)).getReader();
  for (let text = ""; text.length <= largestFile; ) {
    const { done, value } = await reader.read();
    if (done) return text;
    text += value;
  }
  await reader.cancel();
  throw new Error(`${file.name} is too large for a recording; one short reply is enough.`);
}
