// The columns, in order.
import { agui } from "./agui.js";
import { hermes } from "./hermes.js";
import { kdcube } from "./kdcube.js";
import { koder } from "./koder.js";
/** @import { Thread } from "../../thread/thread.js" */
/** @import { Json } from "../../types.js" */

/**
 * @typedef {object} Dialect
 * @property {string} name That of its table.
 * @property {string} label
 * @property {(name: string, data: Json) => string} title What a frame is called in a list.
 * @property {(data: Json) => Json} gist The part of a frame that is not its envelope.
 * @property {(chat: Thread) => (name: string, data: Json) => void} reader Makes what shows one run's frames.
 */

export const dialects = [agui, hermes, kdcube, koder];
