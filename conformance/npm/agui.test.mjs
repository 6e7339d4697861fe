// The official AG-UI client, current and before 1.0, against an agent of each dialect.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { after, describe, test } from 'node:test';
import { HttpAgent } from '@ag-ui/client';
import { HttpAgent as LegacyAgent } from 'ag-ui-client-legacy';
import { aguiCall, aguiResult, aguiRun, aguiText } from './lib/agent.mjs';
import { dialects, post, signal, startChain } from './lib/chain.mjs';

const chain = await startChain();
after(chain.stop);
// An AG-UI run outlives its connection by 3 seconds, so the last test waits for all such runs at once.
const stopped = [];

const answerOf = (client) => client.messages.filter((m) => m.role === 'assistant' && !m.subagentRunId).map((m) => m.content ?? '').join('');
const ofChild = (events, subagentRunId = 'scout') => events.flat().map((event) => ({ ...event, subagentRunId }));

for (const [version, Client] of [['1.0.5', HttpAgent], ['0.0.59', LegacyAgent]]) {
  for (const dialect of dialects) {
    describe(`client ${version}, ${dialect} agent`, { timeout: 120_000 }, () => {
      const newClient = () => new Client({ url: `${chain.url}/chat/agui/stream`, initialMessages: [{ id: 'u1', role: 'user', content: 'Hello' }] });
      // The client checks each event's shape and order, and rejects a stream that breaks its rules.
      const run = async (client, parameters = {}, onText = () => {}) => {
        const events = [];
        await client.runAgent({ forwardedProps: { agent: dialect }, ...parameters }, {
          onEvent: ({ event }) => void events.push(event),
          onTextMessageContentEvent: () => void onText(),
        });
        return events;
      };
      // hang makes the agent say a word, and wait for the proxy to hang up.
      const hang = () => {
        const hungUp = signal();
        chain.agent.play = aguiRun([aguiText('m', 'Working').slice(0, 2), ({ response }) => once(response, 'close').then(hungUp.resolve)]);
        stopped.push(hungUp);
      };

      test('parallel tools keep their arguments and results', async () => {
        chain.agent.play = aguiRun([
          aguiCall('a', 'weather', { city: '東京' }), aguiCall('b', 'tides', {}), aguiResult('b', 'low'), aguiResult('a', 'rain'),
          aguiText('m', 'Rain in ', '東京 🙂\n"soon"'),
        ]);
        const client = newClient();
        await run(client);
        const calls = client.messages.flatMap((m) => m.toolCalls ?? []).map(({ id, function: f }) => (
          [f.name, JSON.parse(f.arguments), client.messages.find((m) => m.toolCallId === id).content]));
        assert.deepEqual(calls, [['weather', { city: '東京' }, 'rain'], ['tides', {}, 'low']]);
        assert.equal(answerOf(client), 'Rain in 東京 🙂\n"soon"');
      });

      test("a child's words are not the parent's", async () => {
        chain.agent.play = aguiRun([
          ofChild([{ type: 'SUBAGENT_STARTED', name: 'scout' }, aguiText('c', 'Clouds.'), { type: 'SUBAGENT_FINISHED' }]), aguiText('m', 'Stay in.'),
        ]);
        const client = newClient();
        const events = await run(client);
        assert.equal(answerOf(client), 'Stay in.');
        const heard = version === '1.0.5' ? client.messages.find((m) => m.subagentRunId)?.content : events.find((e) => e.name === 'dragoman.text')?.value.text;
        assert.equal(heard, 'Clouds.');
      });

      test('an interrupt is resumed', async () => {
        chain.agent.play = aguiRun([], { type: 'interrupt', interrupts: [{ id: 'q', reason: 'confirmation', message: 'Delete it?' }] });
        const client = newClient();
        const [interrupt] = (await run(client)).at(-1).outcome.interrupts;
        assert.match(interrupt.message, /Delete it\?/);
        chain.agent.play = aguiRun([aguiText('m', 'Deleted.')]);
        await run(client, { resume: [{ interruptId: interrupt.id, status: 'resolved', payload: { approved: true } }] });
        const [{ interruptId, payload }] = chain.agent.requests.at(-1).body.resume;
        assert.deepEqual([interruptId, payload.approved], ['q', true]);
        assert.equal(answerOf(client), 'Deleted.');
      });

      test('an error keeps the text and gives the cause', async () => {
        chain.agent.play = aguiRun([aguiText('m', 'Half').slice(0, 2), { type: 'RUN_ERROR', message: 'out of credit' }]);
        const client = newClient();
        const { type, message } = (await run(client)).at(-1);
        assert.deepEqual([type, message, answerOf(client)], ['RUN_ERROR', 'out of credit', 'Half']);
      });

      test('a cancel from elsewhere ends the run', async () => {
        hang();
        const [runId, client] = [randomUUID(), newClient()];
        const last = (await run(client, { runId }, () => post(`${chain.url}/v1/agent/runs/${runId}/cancel`))).at(-1);
        assert.ok(version === '1.0.5' ? last.outcome.type === 'cancelled' : last.result.cancelled, JSON.stringify(last));
        assert.equal(answerOf(client), 'Working');
      });

      test('abortRun keeps the text', async () => {
        hang();
        const client = newClient();
        await run(client, {}, () => client.abortRun());
        assert.equal(answerOf(client), 'Working');
      });
    });
  }
}

test('subagents that use the same ids keep their own messages', async () => {
  const work = (name) => ofChild([
    { type: 'SUBAGENT_STARTED', name },
    { type: 'REASONING_START', messageId: 'r' },
    { type: 'REASONING_MESSAGE_START', messageId: 'r', role: 'reasoning' },
    { type: 'REASONING_MESSAGE_CONTENT', messageId: 'r', delta: `${name} thinks` },
    { type: 'REASONING_MESSAGE_END', messageId: 'r' },
    { type: 'REASONING_ENCRYPTED_VALUE', subtype: 'message', entityId: 'r', encryptedValue: name },
    { type: 'REASONING_END', messageId: 'r' },
    aguiText('m', `${name} says`),
    aguiCall(name, 'look', {}).map((event, i) => (i ? event : { ...event, parentMessageId: 'm' })),
    { type: 'ACTIVITY_SNAPSHOT', messageId: 'a', activityType: 'plan', content: {} },
    { type: 'ACTIVITY_DELTA', messageId: 'a', activityType: 'plan', patch: [{ op: 'add', path: '/by', value: name }] },
    { type: 'SUBAGENT_FINISHED' },
  ], name);
  const [east, west] = [work('east'), work('west')];
  for (const events of [[east, west], east.map((event, i) => [event, west[i]])]) {
    chain.agent.play = aguiRun([...events, aguiText('m', 'Both done.')]);
    const client = new HttpAgent({ url: `${chain.url}/chat/agui/stream`, initialMessages: [{ id: 'u1', role: 'user', content: 'Hello' }] });
    await client.runAgent({ forwardedProps: { agent: 'agui' } });
    assert.equal(answerOf(client), 'Both done.');
    for (const name of ['east', 'west']) {
      const own = client.messages.filter((m) => m.subagentRunId === name);
      assert.deepEqual(own.map((m) => m.content).filter(Boolean), [`${name} thinks`, `${name} says`, { by: name }]);
      assert.deepEqual(own.flatMap((m) => m.toolCalls ?? []).map((call) => call.id), [name]);
    }
  }
});

test('each cancel and abort has stopped the agent', { timeout: 60_000 }, async () => {
  assert.equal((await Promise.all(stopped)).length, 2 * 2 * dialects.length);
});
