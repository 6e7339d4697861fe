// What rides a dialect's extension slot: dragoman.KIND with the event's fields, or an application's own event.
import { asText } from "../../format.js";
/** @import { Thread } from "../../thread/thread.js" */
/** @import { Json } from "../../types.js" */

/**
 * @param {Thread} chat
 * @param {Json} name
 * @param {Json} value
 * @param {Json} [child] The child that the frame's envelope names.
 */
export function showExtension(chat, name, value, child = value?.child) {
  const fields = Object(value), lane = chat.lane(child);
  switch (name) {
    case "dragoman.text": return lane.write("text", asText(fields.gap) + asText(fields.text));
    case "dragoman.reasoning": return lane.write("reasoning", asText(fields.gap) + asText(fields.text));
    case "dragoman.tool.start": return chat.startTool({ id: fields.id, name: fields.name, args: fields.args, child });
    case "dragoman.tool.end": return chat.endTool({ id: fields.id, result: fields.result ?? fields.message, failed: fields.failed });
    case "dragoman.child.start": return chat.startChild({ id: child, name: fields.name, task: fields.text, parent: fields.parent });
    case "dragoman.child.end": return chat.endChild(child, fields.status);
    case "dragoman.prompt": return lane.prompt(fields.message, fields.command);
    case "dragoman.artifact": return chat.writeArtifact({ name: fields.name, text: fields.text, fresh: fields.fresh, child });
    case "dragoman.phase":
    case "dragoman.answer": return; // A client makes no card of these.
    default: return lane.note(name, value, fields.title ?? fields.message ?? fields.text ?? fields.items ?? value);
  }
}
