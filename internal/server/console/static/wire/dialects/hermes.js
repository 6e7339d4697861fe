// Hermes: a name for each sort of frame, and one bubble for the turn.
import { showExtension } from "./extension.js";
/** @import { Thread } from "../../thread/thread.js" */
/** @import { Json } from "../../types.js" */

const bookkeeping = ["stream_end", "metering", "context_status", "state_saved", "title_status"];

/** @type {import("./all.js").Dialect} */
export const hermes = {
  name: "hermes",
  label: "Hermes",
  title: (name) => name || "message",
  gist: (data) => data,
  reader: (chat) => (name, data) => read(chat, name, data),
};

/**
 * @param {Thread} chat
 * @param {string} name
 * @param {Json} data
 */
function read(chat, name, data) {
  switch (name) {
    case "token": return chat.root.write("text", data.text);
    case "reasoning": return chat.root.write("reasoning", data.text);
    case "interim_assistant": return data.already_streamed || chat.root.write("text", data.text);
    case "tool": return chat.startTool({ id: data.tid ?? data.id, name: data.name, args: data.args });
    case "tool_complete": return chat.endTool({ id: data.tid ?? data.id, result: data.preview, failed: data.is_error });
    case "approval": return chat.root.prompt(data.description, data.command);
    case "clarify": return chat.root.prompt(data.question);
    case "done": return chat.end("done");
    case "cancel": return chat.end("cancelled");
    case "apperror":
    case "error": return chat.end("error", data.message ?? data.error);
    default: if (!bookkeeping.includes(name)) showExtension(chat, name, data);
  }
}
