// The official OpenAI client, in front of an agent and in front of a model server.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import OpenAI from 'openai';
import { aguiCall, aguiResult, aguiRun, aguiText, startAgent } from './lib/agent.mjs';
import { startProxy } from './lib/proxy.mjs';

let agent, model, proxy, client;
const user = (content) => ({ role: 'user', content });
const tools = [{ type: 'function', function: { name: 'weather', parameters: { type: 'object' } } }];

before(async () => {
  [agent, model] = await Promise.all([startAgent(), startAgent()]);
  const upstreams = [
    { name: 'agent', dialect: 'agui', url: agent.url },
    { name: 'model', dialect: 'openai', url: model.url, model: 'small', headers: { Authorization: 'Bearer model-key' } },
  ];
  proxy = await startProxy({ config: { upstreams, auth: { tokens: [{ token: 'alice-test-token-0123456789', tenant: 'acme', user: 'alice' }] } } });
  client = new OpenAI({ baseURL: `${proxy.url}/v1`, apiKey: 'alice-test-token-0123456789' });
});

after(async () => {
  await proxy?.stop();
  agent.stop();
  model.stop();
});

const chunk = (delta, finish_reason = null) => ({ id: 'c', object: 'chat.completion.chunk', created: 1, model: 'small', choices: [{ index: 0, delta, finish_reason }] });

test('models are the upstreams', async () => {
  assert.deepEqual((await client.models.list()).data.map((m) => m.id), ['agent', 'model']);
  assert.equal((await client.models.retrieve('model')).object, 'model');
  await assert.rejects(client.models.retrieve('other'), OpenAI.NotFoundError);
});

test('refusals are the errors that the client knows', async () => {
  await assert.rejects(client.withOptions({ apiKey: 'wrong' }).models.list(), OpenAI.AuthenticationError);
  await assert.rejects(client.chat.completions.create({ model: 'agent', messages: [] }), { status: 400, type: 'invalid_request_error' });
});

test('a tool that the agent ran is no call, streamed or not', async () => {
  agent.play = aguiRun([aguiText('m1', 'Look', 'ing.'), aguiCall('t1', 'weather', {}), aguiResult('t1', 'rain'), aguiText('m2', 'Rain ☔')]);
  const request = { model: 'agent', messages: [user('Weather?')], tools };
  for (const completion of [await client.chat.completions.stream(request).finalChatCompletion(), await client.chat.completions.create(request)]) {
    const [{ message, finish_reason }] = completion.choices;
    assert.deepEqual([message.content, message.tool_calls, finish_reason], ['Looking.\n\nRain ☔', undefined, 'stop']);
  }
});

test('a prompt is text, and the next message answers it', async () => {
  agent.play = aguiRun([aguiText('m1', 'Ready.')], { type: 'interrupt', interrupts: [{ id: 'i1', reason: 'confirmation', message: 'Delete it?' }] });
  const messages = [user('Clean up')];
  messages.push((await client.chat.completions.create({ model: 'agent', messages })).choices[0].message);
  assert.match(messages[1].content, /^Ready\.\n\nDelete it\?/);
  agent.play = aguiRun([aguiText('m2', 'Deleted.')]);
  const answer = await client.chat.completions.stream({ model: 'agent', messages: [...messages, user('yes')] }).finalContent();
  assert.equal(answer.trim(), 'Deleted.');
  assert.equal(agent.requests.at(-1).body.resume[0].interruptId, 'i1');
});

test('a failed run throws, and is not sent again', async () => {
  agent.play = aguiRun([{ type: 'RUN_ERROR', message: 'out of ink', code: 'ink' }]);
  const request = { model: 'agent', messages: [user('Write')] };
  const before = agent.requests.length;
  await assert.rejects(client.chat.completions.stream(request).finalContent(), /out of ink/);
  await assert.rejects(client.chat.completions.create(request), { status: 502, code: 'ink' });
  assert.equal(agent.requests.length, before + 2);
});

test("runTools runs the client's tools with a model server behind", async () => {
  const usage = { prompt_tokens: 5, completion_tokens: 2, total_tokens: 7, prompt_tokens_details: { cached_tokens: 1 } };
  model.play = ({ body, send }) => {
    const last = body.messages.at(-1);
    send(chunk({ role: 'assistant', content: '' }));
    if (last.role === 'tool') {
      send(chunk({ content: `It is ${last.content}.` }, 'stop'));
    } else {
      send(chunk({ tool_calls: [{ index: 0, id: 'call_a', type: 'function', function: { name: 'weather', arguments: '{"city":' } }] }));
      send(chunk({ tool_calls: [{ index: 0, function: { arguments: '"Oslo"}' } }] }, 'tool_calls'));
    }
    send({ ...chunk(), choices: [], usage });
    send('[DONE]');
  };
  const runner = client.chat.completions.runTools({
    model: 'model', stream: true, stream_options: { include_usage: true }, temperature: 0.25, messages: [user('Weather in Oslo?')],
    tools: [{ type: 'function', function: { ...tools[0].function, parse: JSON.parse, function: ({ city }) => `wet in ${city}` } }],
  });
  assert.equal(await runner.finalContent(), 'It is wet in Oslo.');
  assert.deepEqual((await runner.finalChatCompletion()).usage, usage);
  const { path, headers, body } = model.requests.at(-1);
  assert.deepEqual([path, headers.authorization, body.model, body.temperature], ['/v1/chat/completions', 'Bearer model-key', 'small', 0.25]);
  assert.deepEqual(body.messages.map((m) => m.role), ['user', 'assistant', 'tool']);
  assert.equal(body.tools[0].function.name, 'weather');
});
