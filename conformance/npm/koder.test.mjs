// Koder streams with EventSource, and with the official gRPC client built from the committed .proto.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { EventSource } from 'eventsource';
import { aguiCall, aguiResult, aguiRun, aguiText } from './lib/agent.mjs';
import { post, startFronted } from './lib/chain.mjs';
import { requireResume } from './lib/resume.mjs';

const patience = { timeout: 60_000 };
const proxy = await startFronted();
after(proxy.stop);
const startRun = async () => (await post(`${proxy.url}/v1/agent/runs`, { prompt: 'Hello' })).run_id;
const isEnding = (event) => event.type === 'run.lifecycle' && !event.child_id && event.payload.state === 'done';

const proto = loadSync(fileURLToPath(new URL('../../proto/agent/v1/agent.proto', import.meta.url)), { keepCase: true, longs: Number });
const rpc = new (grpc.loadPackageDefinition(proto).agent.v1.AgentRun)(new URL(proxy.url).host, grpc.credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
after(() => rpc.close());

// plain turns a google.protobuf.Value into JSON.
function plain({ structValue, listValue, ...scalar }) {
  if (structValue) return Object.fromEntries(Object.entries(structValue.fields ?? {}).map(([key, value]) => [key, plain(value)]));
  if (listValue) return (listValue.values ?? []).map(plain);
  return 'nullValue' in scalar ? null : Object.values(scalar)[0];
}

const overGRPC = async (request) => (await rpc.Stream(request).toArray()).map((event) => (
  { ...event, child_id: event.child_id ?? null, payload: plain({ structValue: event.payload }) }));

const overSSE = (run) => new Promise((resolve, reject) => {
  const events = [];
  const source = new EventSource(`${proxy.url}/v1/agent/runs/${run}/stream?detail=full`);
  source.onerror = (error) => (source.close(), reject(error));
  source.onmessage = ({ data }) => {
    events.push(JSON.parse(data));
    if (isEnding(events.at(-1))) resolve((source.close(), events));
  };
});

const everyType = aguiRun([
  { type: 'REASONING_MESSAGE_CHUNK', messageId: 'r', delta: 'Thinking.' },
  { type: 'CUSTOM', name: 'dragoman.plan', value: { plan: { id: 'p', steps: [{ id: 's', title: 'Look', intent: 'research' }] } } },
  { type: 'STEP_STARTED', stepName: 'look' },
  aguiCall('a', 'weather', { city: '東京', days: [1, null] }), aguiResult('a', 'rain'),
  { type: 'STEP_FINISHED', stepName: 'look' },
  { type: 'SUBAGENT_STARTED', subagentRunId: 'scout', name: 'scout' }, { type: 'SUBAGENT_FINISHED', subagentRunId: 'scout' },
  aguiText('m', 'Rain in ', '東京 🙂'),
]);

test('T1: all eight event types parse, and are the same over SSE, gRPC and JSONL', patience, async () => {
  proxy.agent.play = everyType;
  const run = await startRun();
  const [events, messages] = await Promise.all([overSSE(run), overGRPC({ run_id: run, detail: 'full' })]);
  assert.deepEqual([...new Set(events.map((event) => event.type))].sort(), [
    'child.spawn', 'plan.proposal', 'reasoning.delta', 'run.lifecycle', 'step.boundary', 'text.delta', 'tool.end', 'tool.start',
  ]);
  events.forEach((event, i) => {
    assert.deepEqual(Object.keys(event).sort(), ['child_id', 'id', 'payload', 'run_id', 'seq', 'ts', 'type']);
    assert.match(event.id, /^evt_[0-9A-HJKMNP-TV-Z]{26}$/);
    assert.ok(i === 0 || event.id > events[i - 1].id, `the id of event ${event.seq} does not ascend`);
    assert.deepEqual([event.seq, event.run_id, Number.isNaN(Date.parse(event.ts))], [i + 1, run, false]);
  });
  assert.deepEqual(messages, events);
  const replay = await (await fetch(`${proxy.url}/v1/agent/runs/${run}/replay`)).text();
  assert.deepEqual(replay.trimEnd().split('\n').map((line) => JSON.parse(line)), events);
});

test('gRPC resumes after last_seq, and does not know a made-up run', patience, async () => {
  proxy.agent.play = everyType;
  const run_id = await startRun();
  const whole = await overGRPC({ run_id });
  assert.ok(isEnding(whole.at(-1)));
  assert.deepEqual(await overGRPC({ run_id, last_seq: 3 }), whole.slice(3));
  await assert.rejects(overGRPC({ run_id: 'made-up' }), { code: grpc.status.NOT_FOUND });
});

test('EventSource resumes a cut stream', patience, (t) => requireResume(t, proxy, {
  names: ['message'],
  open: async (listen) => void listen(`/v1/agent/runs/${await startRun()}/stream`),
  read: (_, event) => ({ text: event.type === 'text.delta' ? event.payload.text : '', end: isEnding(event) }),
}));
