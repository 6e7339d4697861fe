// One fake server feeds the official Anthropic client and the proxy, which must read the same message from it.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import Anthropic from '@anthropic-ai/sdk';
import OpenAI from 'openai';
import { startAgent } from './lib/agent.mjs';
import { startProxy } from './lib/proxy.mjs';

let server, proxy, official, front;
const messages = [{ role: 'user', content: [{ type: 'text', text: 'Tides?' }] }];
const direct = () => official.messages.stream({ model: 'big', max_tokens: 8192, messages }).finalMessage();
const proxied = () => front.chat.completions.create({ model: 'big', messages });

before(async () => {
  server = await startAgent();
  proxy = await startProxy({ config: { upstreams: [{ dialect: 'anthropic', url: server.url, headers: { Authorization: 'Bearer test-key' } }] } });
  official = new Anthropic({ baseURL: server.url, apiKey: 'test-key', authToken: null, maxRetries: 0 });
  front = new OpenAI({ baseURL: `${proxy.url}/v1`, apiKey: 'unused' });
});

after(async () => {
  await proxy?.stop();
  server.stop();
});

function serve(blocks, ending) {
  const usage = { input_tokens: 11, cache_read_input_tokens: 100, output_tokens: 1 };
  const events = [
    { type: 'message_start', message: { id: 'msg_1', type: 'message', role: 'assistant', model: 'big', content: [], stop_reason: null, usage } },
    { type: 'ping' },
    ...blocks.flatMap(([content_block, ...deltas], index) => [
      { type: 'content_block_start', index, content_block },
      ...deltas.map((delta) => ({ type: 'content_block_delta', index, delta })),
      { type: 'content_block_stop', index },
    ]),
    ...ending,
  ];
  server.play = ({ send }) => events.forEach((event) => send(event, event.type));
}

const stop = (stop_reason) => [{ type: 'message_delta', delta: { stop_reason }, usage: { input_tokens: null, output_tokens: 42 } }, { type: 'message_stop' }];
const text = (...pieces) => [{ type: 'text', text: '' }, ...pieces.map((piece) => ({ type: 'text_delta', text: piece }))];
const json = (partial_json) => ({ type: 'input_json_delta', partial_json });

test('thinking, tools, citations, text and usage agree', async () => {
  const page = { url: 'https://example.com/tides', title: 'Tides' };
  serve([
    [{ type: 'thinking', thinking: '' }, { type: 'thinking_delta', thinking: 'The "moon"…' }, { type: 'signature_delta', signature: 'c2ln' }],
    [{ type: 'server_tool_use', id: 'srvtoolu_1', name: 'web_search', input: {} }, json(''), json('{"query": "ti'), json('des"}')],
    [{ type: 'web_search_tool_result', tool_use_id: 'srvtoolu_1', content: [{ type: 'web_search_result', ...page }] }],
    text('High ', 'tide '),
    [...text('is at noon 🌊'), { type: 'citations_delta', citation: { type: 'web_search_result_location', cited_text: 'noon', ...page } }],
    [{ type: 'tool_use', id: 'toolu_2', name: 'clock', input: {} }, json('')],
  ], stop('tool_use'));
  const want = await direct();
  const got = await proxied();
  const blocks = (...types) => want.content.filter((block) => types.includes(block.type));
  const events = (kind) => got.dragoman.filter(({ name }) => name === `dragoman.${kind}`).map(({ value }) => value);
  assert.equal(got.choices[0].message.content, blocks('text').map((block) => block.text).join(''));
  assert.equal(got.choices[0].message.reasoning_content, blocks('thinking')[0].thinking);
  assert.deepEqual(events('tool.start').map((e) => [e.id, e.name, e.args]), blocks('server_tool_use', 'tool_use').map((b) => [b.id, b.name, b.input]));
  assert.deepEqual(events('tool.end')[0].result, blocks('web_search_tool_result')[0].content);
  assert.equal(events('citations')[0].items[0].url, blocks('text')[1].citations[0].url);
  assert.equal(got.usage.prompt_tokens, want.usage.input_tokens + want.usage.cache_read_input_tokens);
  assert.equal(got.usage.completion_tokens, want.usage.output_tokens);
});

test('the requests agree', async () => {
  serve([text('Cut')], stop('max_tokens'));
  assert.equal((await direct()).stop_reason, 'max_tokens');
  assert.equal((await proxied()).choices[0].finish_reason, 'length');
  const [want, got] = server.requests.slice(-2).map(({ path, headers, body }) => [path, headers.authorization, body]);
  assert.deepEqual(got, want);
  assert.equal(server.requests.at(-1).headers['anthropic-version'], '2023-06-01');
});

test('an error event fails both', async () => {
  serve([text('Hm')], [{ type: 'error', error: { type: 'overloaded_error', message: 'Too busy' } }]);
  await assert.rejects(direct(), /Too busy/);
  await assert.rejects(proxied(), { code: 'overloaded_error', message: /Too busy/ });
});
