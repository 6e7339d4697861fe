// AG-UI: unnamed frames with a type.
import { asText } from "../../format.js";
import { showExtension } from "./extension.js";
/** @import { Thread } from "../../thread/thread.js" */
/** @import { Json } from "../../types.js" */

const brackets = /^(RUN_STARTED|TOOL_CALL_END|STEP_STARTED|MESSAGES_SNAPSHOT|RAW|REASONING_ENCRYPTED_VALUE|(TEXT_MESSAGE|REASONING_MESSAGE|REASONING)_(START|END))$/;

/** @type {import("./all.js").Dialect} */
export const agui = {
  name: "agui",
  label: "AG-UI",
  title: (_, data) => asText(data.type),
  gist: ({ type, messageId, threadId, runId, toolCallId, subagentRunId, ...rest }) =>
    Object.keys(rest).length > 0 ? rest : { messageId, runId, toolCallId, subagentRunId },
  reader: (chat) => (_, data) => read(chat, data),
};

/**
 * @param {Thread} chat
 * @param {Json} data
 */
function read(chat, data) {
  const child = data.subagentRunId, lane = chat.lane(child);
  switch (data.type) {
    case "TEXT_MESSAGE_CONTENT": return lane.write("text", data.delta, data.messageId);
    case "REASONING_MESSAGE_CONTENT": return lane.write("reasoning", data.delta, data.messageId);
    case "TOOL_CALL_START": return chat.startTool({ id: data.toolCallId, name: data.toolCallName, child });
    case "TOOL_CALL_ARGS": return chat.addArguments(data.toolCallId, data.delta);
    case "TOOL_CALL_RESULT": return chat.endTool({ id: data.toolCallId, result: data.content, failed: data.metadata?.error });
    case "SUBAGENT_STARTED": return chat.startChild({ id: child, name: data.name, task: data.description, parent: data.parentSubagentRunId });
    case "SUBAGENT_FINISHED": return chat.endChild(child, data.outcome?.type === "suspended" ? "asking" : "done");
    case "SUBAGENT_ERROR": return chat.endChild(child, data.code === "cancelled" ? "cancelled" : "error");
    case "STEP_FINISHED": return lane.note("step", data, data.stepName);
    case "ACTIVITY_SNAPSHOT":
    case "ACTIVITY_DELTA": return readActivity(chat, data);
    case "CUSTOM": return showExtension(chat, data.name, data.value, child ?? data.value?.child);
    case "RUN_FINISHED": return readOutcome(chat, data.outcome);
    case "RUN_ERROR": return chat.end("error", data.message);
    default: if (!brackets.test(asText(data.type))) lane.note(data.type, data, data.snapshot ?? data.delta);
  }
}

/**
 * @param {Thread} chat
 * @param {Json} data
 */
function readActivity(chat, { activityType, content, patch, metadata, subagentRunId: child }) {
  if (activityType !== "dragoman.artifact") return chat.lane(child).note(activityType, content ?? patch);
  chat.writeArtifact({ name: metadata?.dragoman?.name, text: content?.chunks?.[0] ?? patch?.[0]?.value, fresh: content, child });
}

/**
 * @param {Thread} chat
 * @param {Json} outcome
 */
function readOutcome(chat, outcome) {
  if (outcome?.type !== "interrupt") return chat.end(outcome?.type === "cancelled" ? "cancelled" : "done");
  for (const interrupt of [outcome.interrupts].flat()) {
    chat.lane(interrupt?.subagentRunId).prompt(interrupt?.message ?? interrupt?.reason, interrupt?.metadata?.dragoman?.command);
  }
}
