// Koder: eight types. What has none comes as a finished call of the tool dragoman.KIND.
import { asText } from "../../format.js";
import { showExtension } from "./extension.js";
/** @import { Thread } from "../../thread/thread.js" */
/** @import { Json } from "../../types.js" */

/** @type {Map<Json, "done" | "cancelled" | "error">} */
const endings = new Map([["done", "done"], ["aborted", "cancelled"], ["error", "error"]]);

/** @param {Json} payload */
const isExtension = (payload) => asText(payload.tool).startsWith("dragoman.");

/** @type {import("./all.js").Dialect} */
export const koder = {
  name: "koder",
  label: "Koder",
  title: (name, data) => asText(data.type) || name,
  gist: (data) => data.payload ?? data,
  reader(chat) {
    // A plan is a question only once the run is awaiting approval.
    /** @type {Json} */
    let proposal = {};
    return (_, { type, child_id: child, payload }) => {
      const body = Object(payload);
      if (type === "plan.proposal") proposal = body;
      if (type === "run.lifecycle" && body.state === "awaiting_approval") {
        chat.lane(child).prompt(proposal.prompt?.message ?? stepsOf(proposal), proposal.prompt?.command);
      } else read(chat, type, body, child);
    };
  },
};

/** @param {Json} proposal */
function stepsOf({ plan }) {
  return [plan?.steps].flat().map((step) => asText(step?.title)).join("\n");
}

/**
 * @param {Thread} chat
 * @param {Json} type
 * @param {Json} payload
 * @param {Json} child
 */
function read(chat, type, payload, child) {
  const lane = chat.lane(child), id = payload.call_id;
  switch (type) {
    case "text.delta": return lane.write("text", payload.text);
    case "reasoning.delta": return lane.write("reasoning", payload.text);
    case "tool.start": return isExtension(payload) || chat.startTool({ id, name: payload.tool, args: payload.input, child });
    case "tool.end":
      if (isExtension(payload)) return showExtension(chat, payload.tool, payload.output, child);
      return chat.endTool({ id, result: payload.output ?? payload.error_message ?? payload.error, failed: !payload.ok });
    case "child.spawn": return chat.startChild({ id: payload.child_id, name: payload.name, task: payload.prompt, parent: child });
    case "plan.proposal": return payload.prompt || lane.note("plan", payload.plan, stepsOf(payload));
    case "step.boundary": return lane.note("step", payload, payload.step?.title ?? payload.step?.name ?? payload.step_kind);
    case "run.lifecycle": {
      const ending = endings.get(payload.state);
      if (!ending) return;
      return child ? chat.endChild(child, ending) : chat.end(ending, ending === "error" ? payload.reason : "");
    }
    default: return lane.note(type, payload);
  }
}
