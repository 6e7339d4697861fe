// KDCube: one envelope, whose type says more than the route that it rides.
import { asText } from "../../format.js";
import { showExtension } from "./extension.js";
/** @import { Thread } from "../../thread/thread.js" */
/** @import { Json } from "../../types.js" */

/** @type {import("./all.js").Dialect} */
export const kdcube = {
  name: "kdcube",
  label: "KDCube",
  title: (name, data) => asText(data.type) || name,
  gist: (data) => data.delta ?? data.data ?? data,
  reader(chat) {
    let interrupted = false;
    return (name, envelope) => {
      if (envelope.type === "timeline.external.steer.interrupted") interrupted = true;
      else if (envelope.type === "chat.complete") chat.end(interrupted ? "cancelled" : "done");
      else read(chat, name, envelope);
    };
  },
};

/**
 * @param {Thread} chat
 * @param {string} route
 * @param {Json} envelope
 */
function read(chat, route, envelope) {
  const { type, event } = envelope, data = Object(envelope.data), child = envelope.subagent?.child_conversation_id;
  switch (type) {
    case "chat.delta": return readDelta(chat, envelope, child);
    case "react.tool.call": return chat.startTool({ id: data.tool_call_id, name: data.tool_id, args: data.params, child });
    case "react.tool.result": return chat.endTool({ id: data.tool_call_id, result: data.result ?? data.error, failed: event?.status === "error" });
    case "chat.error": return chat.end("error", data.error);
    case "chat.start":
    case "conv.status": return;
    default:
      if (asText(type).startsWith("dragoman.")) showExtension(chat, type, data, child);
      else chat.lane(child).note(type ?? route, event ? { event, data } : envelope, event?.title ?? event?.step);
  }
}

/**
 * @param {Thread} chat
 * @param {Json} envelope
 * @param {Json} child
 */
function readDelta(chat, { delta, extra }, child) {
  const { marker, text, index } = Object(delta), lane = chat.lane(child);
  if (!text) return;
  if (marker === "answer" || extra?.sub_type === "dragoman.text") lane.write("text", text);
  else if (marker === "thinking" || extra?.sub_type === "dragoman.reasoning") lane.write("reasoning", text);
  else chat.writeArtifact({ name: extra?.artifact_name ?? marker, text, fresh: index === 0, child });
}
