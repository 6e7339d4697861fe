// The official clients in front of the proxy and the official servers behind it, in each pair of versions.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { after, before, describe, test } from 'node:test';
import { Message, SendMessageRequest, Task, TaskArtifactUpdateEvent, TaskStatusUpdateEvent } from '@a2a-js/sdk';
import * as currentClient from '@a2a-js/sdk/client';
import * as currentServer from '@a2a-js/sdk/server';
import * as currentRoutes from '@a2a-js/sdk/server/express';
import * as legacyClient from 'a2a-sdk-legacy/client';
import * as legacyServer from 'a2a-sdk-legacy/server';
import * as legacyRoutes from 'a2a-sdk-legacy/server/express';
import express from 'express';
import { startProxy } from './lib/proxy.mjs';

const upper = (state) => `TASK_STATE_${state.toUpperCase().replace('-', '_')}`;

// What differs between the versions. Requests and events take their text and ids; tasks come back as JSON.
const sdks = {
  current: {
    ...currentClient, ...currentServer, ...currentRoutes,
    endpoint: (url) => ({ supportedInterfaces: [{ url, protocolBinding: 'JSONRPC', protocolVersion: '1.0' }] }),
    request: (text, ids) => SendMessageRequest.fromJSON({ message: { messageId: randomUUID(), role: 'ROLE_USER', parts: [{ text }], ...ids } }),
    json: Task.toJSON,
    state: upper,
    said: (message) => Message.toJSON(message).parts[0].text,
    opening: (id, contextId, old) => ({ kind: 'task', data: old ?? Task.fromJSON({ id, contextId, status: { state: upper('working') } }) }),
    chunk: (ids, text, append) => ({ kind: 'artifactUpdate', data: TaskArtifactUpdateEvent.fromJSON({ ...ids, append, artifact: { artifactId: 'a', parts: [{ text }] } }) }),
    status: (ids, state, text) => ({
      kind: 'statusUpdate',
      data: TaskStatusUpdateEvent.fromJSON({ ...ids, status: { state: upper(state), message: text && { messageId: randomUUID(), role: 'ROLE_AGENT', parts: [{ text }] } } }),
    }),
  },
  legacy: {
    ...legacyClient, ...legacyServer, ...legacyRoutes,
    endpoint: (url) => ({ url, protocolVersion: '0.3.0' }),
    request: (text, ids) => ({ message: { kind: 'message', messageId: randomUUID(), role: 'user', parts: [{ kind: 'text', text }], ...ids } }),
    json: (task) => task,
    state: (state) => state,
    said: (message) => message.parts[0].text,
    opening: (id, contextId, old) => old ?? { kind: 'task', id, contextId, status: { state: 'working' } },
    chunk: (ids, text, append) => ({ kind: 'artifact-update', ...ids, append, artifact: { artifactId: 'a', parts: [{ kind: 'text', text }] } }),
    status: (ids, state, text) => ({
      kind: 'status-update', ...ids, final: state !== 'working',
      status: { state, message: text && { kind: 'message', messageId: randomUUID(), role: 'agent', parts: [{ kind: 'text', text }] } },
    }),
  },
};

// startAgent serves an agent that asks for a city on "book". On "wait" it keeps its task in agent.waiting.
async function startAgent(sdk, streaming) {
  const app = express();
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  const agent = { url: `http://127.0.0.1:${server.address().port}`, cut: () => server.closeAllConnections(), stop: () => server.close().closeAllConnections() };
  const card = { name: 'agent', description: 'Books', version: '1', capabilities: { streaming }, defaultInputModes: [], defaultOutputModes: [], skills: [], ...sdk.endpoint(`${agent.url}/rpc`) };
  const requestHandler = new sdk.DefaultRequestHandler(card, new sdk.InMemoryTaskStore(), {
    async execute({ taskId, contextId, task, userMessage }, bus) {
      const ids = { taskId, contextId };
      const say = (text, append) => bus.publish(sdk.chunk(ids, text, append));
      const enter = (state, text) => bus.publish(sdk.status(ids, state, text));
      const said = sdk.said(userMessage);
      bus.publish(sdk.opening(taskId, contextId, task));
      enter('working');
      say(task ? `To ${said}.` : 'On it.', Boolean(task));
      if (said === 'book') return enter('input-required', 'Which city?');
      enter(said === 'wait' ? await new Promise((end) => (agent.waiting = { say, end })) : 'completed');
    },
    cancelTask: async () => {
      agent.waiting.end('canceled');
      agent.onCancel?.();
    },
  });
  app.use('/.well-known/agent-card.json', sdk.agentCardHandler({ agentCardProvider: requestHandler }));
  app.use('/rpc', sdk.jsonRpcHandler({ requestHandler, userBuilder: sdk.UserBuilder.noAuthentication }));
  return agent;
}

const agents = {};
const names = ['current', 'legacy', 'current-polled', 'legacy-polled'];
let proxy;

before(async () => {
  for (const name of names) agents[name] = await startAgent(sdks[name.split('-')[0]], !name.endsWith('polled'));
  proxy = await startProxy({ config: { upstreams: names.map((name) => ({ name, dialect: 'a2a', url: agents[name].url })) } });
});

after(async () => {
  await proxy?.stop();
  for (const agent of Object.values(agents)) agent.stop();
});

const textOf = (holder) => holder.parts.map((part) => part.text ?? '').join('');

// readUntil reads a stream up to the event that has some text, and returns its first event.
async function readUntil(stream, text) {
  let first;
  for (let next = await stream.next(); !next.done; next = await stream.next()) {
    first ??= next.value.payload?.value ?? next.value;
    if (JSON.stringify(next.value).includes(text)) return first;
  }
  assert.fail(`the stream ended without ${text}`);
}

for (const [version, sdk] of Object.entries(sdks)) {
  for (const name of names) {
    describe(`the ${version} client and the ${name} agent`, () => {
      const connect = () => new sdk.ClientFactory().createFromUrl(`${proxy.url}/a2a/${name}/`);
      const outcome = (task) => [sdk.json(task).status.state, sdk.json(task).artifacts.map(textOf).join('')];

      test('a question is asked once, and the text before it is not repeated', async () => {
        const client = await connect();
        const asking = await client.sendMessage(sdk.request('book'));
        assert.deepEqual([...outcome(asking), textOf(sdk.json(asking).status.message)], [sdk.state('input-required'), 'On it.', 'Which city?']);
        const booked = await client.sendMessage(sdk.request('Oslo', { taskId: asking.id }));
        assert.deepEqual(outcome(booked), [sdk.state('completed'), 'On it.\n\nTo Oslo.']);
      });

      test('a task goes on after both of its links are cut', async () => {
        const client = await connect();
        const first = client.sendMessageStream(sdk.request('wait'));
        const { id } = await readUntil(first, 'On it.');
        await first.return();
        const second = client.resubscribeTask({ id });
        await readUntil(second, 'On it.');
        agents[name].cut();
        agents[name].waiting.say(' Still', true);
        await readUntil(second, 'Still');
        agents[name].waiting.say(' here.', true);
        agents[name].waiting.end('completed');
        while (!(await second.next()).done);
        assert.deepEqual(outcome(await client.getTask({ id })), [sdk.state('completed'), 'On it. Still here.']);
      });

      test('a cancel reaches the agent', async () => {
        const client = await connect();
        const cancelled = new Promise((resolve) => (agents[name].onCancel = resolve));
        const { id } = await readUntil(client.sendMessageStream(sdk.request('wait')), 'On it.');
        assert.deepEqual(outcome(await client.cancelTask({ id })), [sdk.state('canceled'), 'On it.']);
        await cancelled;
      });
    });
  }
}
