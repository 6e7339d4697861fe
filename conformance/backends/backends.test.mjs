// Real agent servers behind dragoman, on loopback and with a scripted model. docs/backends.md says how to run it.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { startProxy } from '../npm/lib/proxy.mjs';

// A server gets no variable of the caller's, so no key or tracing setting reaches it.
const env = { LANGSMITH_TRACING: 'false', MASTRA_TELEMETRY_DISABLED: '1', DO_NOT_TRACK: '1' };

async function startServer(name, port = '0') {
  const cwd = await mkdtemp(join(tmpdir(), `dragoman-${name}-`));
  const child = fork(new URL(`servers/${name}.mjs`, import.meta.url), [port], { cwd, env, execArgv: [], silent: true });
  let log = '';
  for (const output of [child.stdout, child.stderr]) output.on('data', (text) => (log += text));
  const closed = once(child, 'close').then(() => rm(cwd, { recursive: true }));
  const [{ url }] = await Promise.race([once(child, 'message'), closed.then(() => [{}])]);
  assert.ok(url, `${name} did not start:\n${log}`);
  return { url, modelStopped: () => once(child, 'message'), stop: () => (child.kill('SIGKILL'), closed) };
}

// turn sends one AG-UI request with no history of its own, and sums up what comes back.
async function turn(proxy, body, onEvent = () => {}) {
  const response = await fetch(`${proxy.url}/chat/agui/stream`, { method: 'POST', headers: { 'Content-Type': 'application/json' }, body: JSON.stringify(body) });
  assert.equal(response.status, 200, response.ok ? '' : await response.text());
  const events = [];
  let rest = '';
  for await (const text of response.body.pipeThrough(new TextDecoderStream())) {
    const lines = (rest + text).split('\n');
    rest = lines.pop();
    for (const line of lines.filter((line) => line.startsWith('data:'))) {
      events.push(JSON.parse(line.slice('data:'.length)));
      await onEvent(events);
    }
  }
  const all = (type, member) => events.filter((event) => event.type === type).map((event) => event[member]);
  return {
    text: all('TEXT_MESSAGE_CONTENT', 'delta').join(''),
    reasoning: all('REASONING_MESSAGE_CONTENT', 'delta').join(''),
    calls: all('TOOL_CALL_START', 'toolCallName'),
    args: all('TOOL_CALL_ARGS', 'delta').join(''),
    results: all('TOOL_CALL_RESULT', 'content'),
    unmapped: all('RAW', 'event').concat(all('CUSTOM', 'name').filter((name) => !name.startsWith('dragoman.'))),
    ending: events.at(-1),
  };
}

const greeting = 'Hello from "東京" 🙂';

for (const name of ['langgraph', 'adk', 'mastra', 'vercel']) {
  describe(name, { timeout: 180_000 }, () => {
    let server, proxy;
    before(async () => {
      server = await startServer(name);
      proxy = await startProxy({ args: ['--upstream', `${name}${name === 'vercel' ? '' : ':harbour'}=${server.url}`] });
    });
    after(() => Promise.all([proxy?.stop(), server?.stop()]));

    const session = () => {
      const threadId = randomUUID();
      const request = (more) => ({ threadId, runId: randomUUID(), protocolVersion: '1.0', messages: [], ...more });
      return {
        say: (content, onEvent) => turn(proxy, request({ messages: [{ id: randomUUID(), role: 'user', content }] }), onEvent),
        answer: (interruptId, approved) => turn(proxy, request({ resume: [{ interruptId, status: 'resolved', payload: { approved } }] })),
      };
    };

    test('text and reasoning arrive once', async () => {
      const { text, reasoning, unmapped, ending } = await session().say('hello');
      assert.deepEqual([text, reasoning, unmapped, ending.type], [greeting, 'A greeting, then.', [], 'RUN_FINISHED']);
    });

    test('a tool has its arguments and its result, and each model call its usage', async () => {
      const { text, calls, args, results, unmapped, ending } = await session().say('tide');
      assert.deepEqual([calls, args, results, unmapped], [['tide'], '{"port":"Oslo"}', ['{"high":"06:10 in Oslo"}'], []]);
      assert.equal(text, 'One moment.The tool gave {"high":"06:10 in Oslo"}');
      const total = (member) => (ending.usage ?? []).reduce((sum, usage) => sum + usage[member], 0);
      assert.deepEqual([total('inputTokens'), total('outputTokens')], name === 'vercel' ? [0, 0] : [18, 10]);
    });

    test("a tool's failure is its result, and the run goes on", async () => {
      const { calls, results, unmapped, ending } = await session().say('sound');
      assert.deepEqual([calls, results.length, unmapped, ending.type], [['sound'], 1, [], 'RUN_FINISHED']);
      assert.match(results[0], /The sonar is broken/);
    });

    test('a failure keeps its text and its message, and the session goes on', async () => {
      const chat = session();
      const { text, ending } = await chat.say('fail');
      assert.deepEqual([text, ending.type], ['So far', 'RUN_ERROR']);
      assert.match(ending.message, /out of credit/);
      assert.equal((await chat.say('hello')).text, greeting);
    });

    test('the model sees its own session once, and no other', async () => {
      const chat = session();
      await chat.say('hello');
      assert.equal((await session().say('recall')).text, 'recall');
      assert.equal((await chat.say('recall')).text, `hello | ${greeting} | recall`);
    });

    // ADK's server listens for the close of the request, which Node reports once the body is read, and so misses a hang-up.
    const stopsModel = name !== 'adk';
    test(`a cancel ends the turn${stopsModel ? ' and stops the model' : ''}, and the session goes on`, { timeout: 30_000 }, async () => {
      const chat = session(), stopped = server.modelStopped();
      let cancel;
      const { ending } = await chat.say('go on', async (events) => {
        if (events.at(-1).type !== 'TEXT_MESSAGE_CONTENT') return;
        cancel ??= await fetch(`${proxy.url}/v1/agent/runs/${events[0].runId}/cancel`, { method: 'POST' });
        assert.ok(cancel.ok, `the cancel got ${cancel.status}`);
      });
      assert.equal(ending.outcome?.type, 'cancelled');
      if (stopsModel) await stopped;
      assert.equal((await chat.say('hello')).text, greeting);
    });

    for (const approved of [true, false]) {
      test(`a tool waits for ${approved ? 'a yes, and then runs' : 'a no, and does not run'}`, async () => {
        const chat = session();
        const asked = await chat.say('book');
        assert.deepEqual([asked.calls, asked.results, asked.ending.outcome?.interrupts?.length], [['book'], [], 1]);
        const { text, calls, results, unmapped, ending } = await chat.answer(asked.ending.outcome.interrupts[0].id, approved);
        assert.deepEqual([calls, results.length, unmapped, ending.type], [[], 1, [], 'RUN_FINISHED']);
        assert.match(text, /^The tool gave /);
        assert.deepEqual([text, results[0]].map((said) => said.includes('berth 4 in Oslo')), [approved, approved]);
        assert.equal((await chat.say('hello')).text, greeting);
      });
    }

    test('a session outlives a server that has lost its state', async () => {
      const chat = session();
      await chat.say('hello');
      await server.stop();
      server = await startServer(name, new URL(server.url).port);
      const next = await chat.say('hello');
      // Only a server that issues its ids can tell that one is unknown.
      if (name === 'langgraph' || name === 'adk') assert.equal(next.ending.code, 'session_lost');
      else assert.equal(next.text, greeting);
      assert.equal((await chat.say('hello')).text, greeting);
    });
  });
}
