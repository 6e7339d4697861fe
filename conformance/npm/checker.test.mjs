// Compares the verdicts of `dragoman check` with those of the official AG-UI client, on generated streams.
// SEED and STREAMS choose other and more of them.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { test } from "node:test";
import { HttpAgent } from "@ag-ui/client";

const binary = process.env.DRAGOMAN, firstSeed = Number(process.env.SEED ?? 1), streams = Number(process.env.STREAMS ?? 400);

class Dice {
  constructor(seed) {
    this.state = Math.imul(seed, 0x9e3779b1) || 1;
  }
  below(limit) {
    for (const shift of [13, -17, 5]) this.state ^= shift > 0 ? this.state << shift : this.state >>> -shift;
    return (this.state >>> 0) % limit;
  }
  pick(choices) {
    return choices[this.below(choices.length)];
  }
  some(fields) {
    return Object.fromEntries(Object.entries(fields).filter(() => this.below(2)));
  }
}

const parts = [{ type: "text", text: "a" }, { type: "image", source: { type: "url", value: "u", mimeType: "image/png" } }];
const patch = [{ op: "add", path: "/a~0", value: 1 }, { op: "copy", from: "/a~0", path: "/b" }, { op: "remove", path: "/b" }];
const usage = [{ provider: "p", model: "m", inputTokens: 1, outputTokens: 2, reasoningTokens: 0 }];
const history = (id) => [
  { id: `u${id}`, role: "user", content: parts },
  { id: `a${id}`, role: "assistant", content: "x", toolCalls: [{ id: `c${id}`, type: "function", function: { name: "f", arguments: "{}" } }] },
  { id: `t${id}`, role: "tool", toolCallId: `c${id}`, content: "y" },
  { id: `v${id}`, role: "activity", activityType: "plan", content: {} },
];

// Each thread is a list of events that is valid in order, and may be interleaved with others.
const threads = [
  (id, dice) => [
    { type: "TEXT_MESSAGE_START", messageId: id, ...dice.some({ role: "assistant", name: "n" }) },
    { type: "TEXT_MESSAGE_CONTENT", messageId: id, delta: dice.pick(["", "東京\n"]) },
    { type: "TEXT_MESSAGE_END", messageId: id },
  ],
  (id, dice) => [
    { type: "TOOL_CALL_START", toolCallId: id, toolCallName: "f", ...dice.some({ parentMessageId: `p${id}` }) },
    { type: "TOOL_CALL_ARGS", toolCallId: id, delta: "{}" },
    { type: "TOOL_CALL_END", toolCallId: id },
    { type: "TOOL_CALL_RESULT", messageId: `r${id}`, toolCallId: id, content: dice.pick(["ok", parts]), ...dice.some({ role: "tool" }) },
  ],
  (id) => [
    { type: "REASONING_START", messageId: id },
    { type: "REASONING_MESSAGE_START", messageId: id, role: "reasoning" },
    { type: "REASONING_MESSAGE_CONTENT", messageId: id, delta: "hm" },
    { type: "REASONING_ENCRYPTED_VALUE", subtype: "message", entityId: id, encryptedValue: "e" },
    { type: "REASONING_MESSAGE_END", messageId: id },
    { type: "REASONING_END", messageId: id },
  ],
  (id) => [{ type: "STEP_STARTED", stepName: id }, { type: "STEP_FINISHED", stepName: id }],
  () => [{ type: "STATE_SNAPSHOT", snapshot: {} }, { type: "STATE_DELTA", delta: patch }],
  (id, dice) => [
    { type: "ACTIVITY_SNAPSHOT", messageId: id, activityType: "plan", content: {}, ...dice.some({ replace: false }) },
    { type: "ACTIVITY_DELTA", messageId: id, activityType: "plan", patch },
  ],
  () => [{ type: "CUSTOM", name: "n", value: null }, { type: "RAW", event: {}, source: "s" }],
];

// Each block is valid only if nothing of its agent comes between its events.
const blocks = [
  (id) => [{ type: "TEXT_MESSAGE_CHUNK", messageId: id, role: "assistant" }, { type: "RAW", event: 1 }, { type: "TEXT_MESSAGE_CHUNK", delta: "a" }],
  (id) => [{ type: "TOOL_CALL_CHUNK", toolCallId: id, toolCallName: "f", delta: "{" }, { type: "TOOL_CALL_CHUNK", toolCallId: id, toolCallName: "f", delta: "}" }],
  (id) => [{ type: "REASONING_MESSAGE_CHUNK", messageId: id, delta: "a" }, { type: "REASONING_MESSAGE_CHUNK", delta: "b" }],
  () => ["START", "TEXT_MESSAGE_START", "TEXT_MESSAGE_CONTENT", "TEXT_MESSAGE_END", "END"]
    .map((kind) => ({ type: `THINKING_${kind}`, ...(kind.endsWith("CONTENT") && { delta: "a" }) })),
  (id) => [{ type: "MESSAGES_SNAPSHOT", messages: history(id) }],
];

function work(dice, prefix, parent) {
  const queues = Array.from({ length: 1 + dice.below(3) }, (_, i) => {
    const id = prefix + i, kind = dice.below(6);
    if (kind === 0 && prefix.length < 3) return subagent(dice, id, parent);
    const tag = (event) => (parent && event.type !== "MESSAGES_SNAPSHOT" ? { ...event, subagentRunId: parent } : event);
    return kind < 3 ? [dice.pick(blocks)(id).map(tag)] : dice.pick(threads)(id, dice).map((event) => [tag(event)]);
  });
  const merged = [];
  for (let left = queues; left.length; left = left.filter((queue) => queue.length)) merged.push(dice.pick(left).shift());
  return merged;
}

function subagent(dice, id, parent) {
  const ending = dice.pick([
    { type: "SUBAGENT_FINISHED", ...dice.some({ result: 1, outcome: { type: "suspended", interruptIds: ["i"] } }) },
    { type: "SUBAGENT_ERROR", message: "no" },
  ]);
  const start = { type: "SUBAGENT_STARTED", subagentRunId: id, name: "n", ...(parent && { parentSubagentRunId: parent }) };
  return [[start], ...work(dice, id, id), [{ ...ending, subagentRunId: id }]];
}

function run(dice, runId) {
  const ids = { threadId: "t", runId };
  const outcome = dice.pick([
    { type: "success", pendingToolCallIds: ["c"] },
    { type: "cancelled" },
    { type: "interrupt", interrupts: [{ id: "i", reason: "tool_call", message: "m", responseSchema: {} }] },
  ]);
  const input = { ...ids, messages: history(runId), tools: [{ name: "f", description: "d", parameters: {} }], context: [] };
  return [
    { type: "RUN_STARTED", ...ids, ...dice.some({ protocolVersion: "1.0", parentRunId: "p", input }) },
    ...work(dice, runId).flat(),
    dice.below(4) ? { type: "RUN_FINISHED", ...ids, ...dice.some({ outcome, usage, result: {} }) } : { type: "RUN_ERROR", message: "no", ...dice.some({ code: "c", usage }) },
  ].map((event) => ({ ...event, ...(dice.below(5) ? {} : dice.some({ timestamp: 1, metadata: {}, rawEvent: {} })) }));
}

const validEvents = (dice) => JSON.parse(JSON.stringify([...run(dice, "a"), ...(dice.below(5) ? [] : run(dice, "b"))]));

// Every object and key in a value, at any depth.
const slots = (value) => (value && typeof value === "object" ? Object.keys(value).flatMap((key) => [[value, key], ...slots(value[key])]) : []);
const idsOf = (events) => slots(events).filter(([, key]) => /Id$|^stepName$/.test(key));

const eventFaults = [
  (events, dice) => events.splice(dice.below(events.length), 1),
  (events, dice) => events.splice(dice.below(events.length), 0, structuredClone(dice.pick(events))),
  (events, dice) => events.splice(dice.below(events.length), 0, ...events.splice(dice.below(events.length), 1)),
  (events, dice) => events.splice(dice.below(events.length), 0, dice.pick([{ type: "NOVELTY" }, {}, { type: "CUSTOM", name: "n", value: 1 }])),
  (events, dice) => (dice.pick(events).subagentRunId = dice.pick(["a0", "a1", ""])),
  (events, dice) => {
    const [[to, key], [from, other]] = [dice.pick(idsOf(events)), dice.pick(idsOf(events))];
    to[key] = from[other];
  },
  (events, dice) => {
    const [owner, key] = dice.pick(events.flatMap(slots));
    delete owner[key];
  },
  ...[[null], ["", "novelty", 7, -1, 1.5, 2 ** 60, true, [], {}]].map((values) => (events, dice) => {
    const [owner, key] = dice.pick(events.flatMap(slots));
    owner[key] = structuredClone(dice.pick(values));
  }),
];

const framingFaults = [
  (text) => text.replaceAll("\n", "\r\n"),
  (text) => text.replaceAll("\n", "\r"),
  (text) => text.replaceAll("\n\n", "\r\n\n"),
  (text) => text.replace("\n\n", "\n"),
  (text) => text.replaceAll("data: ", ": ping\n\nid: 1\nevent: e\ndata:"),
  (text) => text.replaceAll('{"type"', '{\ndata: "type"'),
  (text) => `\uFEFF${text.trimEnd()}`,
  (text) => `${text}data: [DONE]\n\n`,
  (text) => `data:\n\n${text}`,
  (text, dice) => text.slice(0, dice.below(text.length)),
];

const frame = (events) => events.map((event) => `data: ${JSON.stringify(event)}\n\n`).join("");

function damaged(dice) {
  const events = validEvents(dice);
  if (!dice.below(7)) return dice.pick(framingFaults)(frame(events), dice);
  dice.pick(eventFaults)(events, dice);
  return frame(events);
}

// Returns why the client fails on a body, or null. The client takes a run that just stops for a success; the checker does not.
async function clientObjection(body) {
  const agent = new HttpAgent({ url: "http://127.0.0.1/", fetch: async () => new Response(body, { headers: { "content-type": "text/event-stream" } }) });
  let last;
  try {
    await agent.runAgent({}, { onEvent: ({ event }) => void (last = event.type) });
  } catch (error) {
    return error.message;
  }
  return ["RUN_FINISHED", "RUN_ERROR"].includes(last) ? null : "the run never ended";
}

async function compare(t, generate, count) {
  for (const method of ["warn", "error"]) t.mock.method(console, method, () => {});
  const disagreements = [];
  let rejected = 0;
  for (let seed = firstSeed; seed < firstSeed + count; seed++) {
    const body = generate(new Dice(seed)), objection = await clientObjection(body);
    const checked = spawnSync(binary, ["check", "--dialect", "agui", "--wire", "-"], { input: body, encoding: "utf8" });
    assert.ifError(checked.error);
    rejected += objection ? 1 : 0;
    if (checked.status !== (objection ? 1 : 0)) disagreements.push(`seed ${seed}\n${body}client: ${objection}\nchecker: ${checked.stdout}${checked.stderr}`);
  }
  assert.equal(disagreements.length, 0, `${disagreements.length} disagreements, among them:\n${disagreements.slice(0, 5).join("\n")}`);
  return rejected;
}

test("the checker and the client both accept valid streams", async (t) => {
  assert.equal(await compare(t, (dice) => frame(validEvents(dice)), streams / 4), 0);
});

test("the checker and the client agree on damaged streams", async (t) => {
  const rejected = await compare(t, damaged, streams);
  t.diagnostic(`${rejected} of ${streams} were rejected by both`);
  assert.ok(rejected > streams / 4 && rejected < streams * 0.9, "the damage should be fatal often, but not always");
});
