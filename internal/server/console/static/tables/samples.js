// Invented replies, to try the workbench on.

/** @param {[string, object][]} frames */
const sse = (...frames) => frames.map(([name, data]) => `event: ${name}\ndata: ${JSON.stringify(data)}\n\n`).join("");
/** @param {object[]} values */
const lines = (...values) => values.map((value) => `${JSON.stringify(value)}\n`).join("");

export const samples = new Map([
  ["SSE with a tool call", sse(
    ["chunk", { part: { body: "Let me look at " } }],
    ["chunk", { part: { body: "the timetable. " } }],
    ["op", { phase: "begin", ref: "call_1", tool: "ferries", input: { to: "Kadıköy" } }],
    ["op", { phase: "end", ref: "call_1", output: "09:10, 09:35" }],
    ["chunk", { part: { body: "The next ferry " } }],
    ["chunk", { part: { body: "leaves at 09:10." } }],
    ["done", { usage: { input_tokens: 52, output_tokens: 14 } }],
  )],
  ["NDJSON, all text so far", lines(
    { type: "answer", text: "The tide" },
    { type: "answer", text: "The tide turns at" },
    { type: "answer", text: "The tide turns at noon today." },
    { type: "end" },
  )],
  ["One JSON reply", `${JSON.stringify({ answer: "The harbour opens at six in the morning.", usage: { prompt_tokens: 18, completion_tokens: 9 } }, null, 2)}\n`],
]);
