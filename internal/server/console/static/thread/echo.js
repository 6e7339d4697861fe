// What the user sent in mid-run, and what became of it. A client shows this itself: no frame has to bring it back.
import { element, pill, setState } from "../dom.js";
import { asText } from "../format.js";
import { endings } from "../stream.js";
/** @import { Json, RunEvent } from "../types.js" */
/** @import { Lane } from "./lane.js" */

/** @type {Record<string, [state: string, label: string] | undefined>} */
const deliveries = { sent: ["running", "sent"], applied: ["done", "delivered"], held: ["asking", "not delivered yet"] };
/** @type {[state: string, label: string]} */
const undelivered = ["error", "not delivered"];
const reaches = new Map([["session", "Approved for the session"], ["always", "Always approved"]]);

export class Echo {
  /** @type {Map<Json, {text: string, status: string, pill: HTMLElement}>} */
  #steers = new Map();
  /** @type {Set<Json>} The prompts that want words, and no yes or no. */
  #questions = new Set();
  #lane;

  /** @param {Lane} lane */
  constructor(lane) {
    this.#lane = lane;
  }

  /** @param {RunEvent} event */
  take({ kind, fields }) {
    if (kind === "prompt" && fields.type === "question") this.#questions.add(fields.id);
    else if (kind === "answer") this.#lane.user(fields.text ?? fields.value, this.#verdict(fields));
    else if (kind === "steer") this.#steer(fields);
    else if (kind === "leftover") this.#giveUp((steer) => steer.status !== "applied" && `\n${asText(fields.text).trim()}\n`.includes(`\n${steer.text.trim()}\n`));
    else if (endings.includes(kind)) this.#giveUp((steer) => steer.status === "held");
  }

  /** @param {Json} answer */
  #verdict({ id, status, approved, text, value, choice }) {
    if (status) return pill("cancelled", status === "timeout" ? "No answer in time" : "Not answered");
    if (this.#questions.has(id)) return text || value || approved ? pill("done", "Answered") : pill("error", "Declined");
    return approved ? pill("done", reaches.get(choice) ?? "Approved") : pill("error", "Denied");
  }

  /** @param {Json} fields */
  #steer({ id, text, status }) {
    let steer = this.#steers.get(id);
    if (!steer) {
      this.#steers.set(id, (steer = { text: asText(text), status, pill: element("span", { class: "pill" }) }));
      this.#lane.user(text, "Steer ", steer.pill);
    }
    steer.status = status;
    setState(steer.pill, ...(deliveries[status] ?? undelivered));
  }

  /** @param {(steer: {text: string, status: string}) => boolean} isLost */
  #giveUp(isLost) {
    for (const steer of this.#steers.values()) if (isLost(steer)) setState(steer.pill, ...undelivered);
  }
}
