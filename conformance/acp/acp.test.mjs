// Qwen Code behind dragoman, with a scripted model on loopback. docs/dialects/acp.md says how to run it.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { after, before, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { startProxy } from '../npm/lib/proxy.mjs';

let folder, proxy;

// The model obeys the last order in a request, such as "[write a.txt]".
const model = createServer(async (request, response) => {
  const { messages, stream } = await json(request);
  const said = JSON.stringify(messages.filter(({ role }) => role === 'user'));
  const [, order, name] = [...said.matchAll(/\[(write|recall|hang|greet) ?([\w.]*)\]/g)].at(-1) ?? [];
  if (!stream) return response.end(JSON.stringify({ choices: [{ index: 0, message: { role: 'assistant', content: '{}' }, finish_reason: 'stop' }] }));
  const send = (delta, finish_reason = null) => response.write(`data: ${JSON.stringify({ id: 'c', choices: [{ index: 0, delta, finish_reason }] })}\n\n`);
  response.setHeader('Content-Type', 'text/event-stream');
  if (order === 'hang') return send({ content: 'Counting: one, two, three, four, five.\n' });
  if (order === 'write' && messages.at(-1).role !== 'tool') {
    const call = { name: 'write_file', arguments: JSON.stringify({ file_path: join(folder, 'work', name), content: 'made\n' }) };
    send({ tool_calls: [{ index: 0, id: `call_${name}`, type: 'function', function: call }] }, 'tool_calls');
  } else {
    send({ reasoning_content: 'Simple.' });
    send({ content: order === 'recall' ? `Greeted before: ${said.includes('[greet]')}` : 'Hello "東京"' }, 'stop');
  }
  response.end('data: [DONE]\n\n');
});

before(async () => {
  folder = await mkdtemp(join(tmpdir(), 'dragoman-acp-'));
  await Promise.all(['work', '.qwen'].map((name) => mkdir(join(folder, name))));
  await writeFile(join(folder, '.qwen', 'settings.json'), JSON.stringify({
    general: { enableAutoUpdate: false }, privacy: { usageStatisticsEnabled: false }, telemetry: { enabled: false },
    security: { auth: { selectedType: 'openai' } }, tools: { approvalMode: 'default' },
  }));
  await once(model.listen(0, '127.0.0.1'), 'listening');
  const program = fileURLToPath(new URL('node_modules/@qwen-code/qwen-code/cli-entry.js', import.meta.url));
  const env = { HOME: folder, OPENAI_BASE_URL: `http://127.0.0.1:${model.address().port}/v1`, OPENAI_API_KEY: 'a-key-of-no-use', OPENAI_MODEL: 'scripted' };
  proxy = await startProxy({
    config: { upstreams: [{ dialect: 'acp', command: [process.execPath, program, '--acp'], cwd: join(folder, 'work'), env, idle_timeout: '3s' }] },
  });
});

after(async () => {
  await proxy?.stop();
  model.close().closeAllConnections();
  await rm(folder, { recursive: true, force: true, maxRetries: 5 });
});

const post = (path, body = {}) =>
  fetch(`${proxy.url}/v1/agent/runs${path}`, { method: 'POST', headers: { 'Content-Type': 'application/json' }, body: JSON.stringify(body) });

// turn is a Koder client. It calls on[TYPE] with the run's path at each event of that type.
async function turn(session_id, prompt, on = {}) {
  const run = `/${(await (await post('', { session_id, prompt })).json()).run_id}`;
  const events = [];
  let rest = '';
  for await (const text of (await fetch(`${proxy.url}/v1/agent/runs${run}/stream`)).body.pipeThrough(new TextDecoderStream())) {
    const lines = (rest + text).split('\n');
    rest = lines.pop();
    for (const line of lines.filter((line) => line.startsWith('data:'))) {
      events.push(JSON.parse(line.slice('data:'.length)));
      await on[events.at(-1).type]?.(run);
    }
  }
  const text = events.filter(({ type }) => type === 'text.delta').map(({ payload }) => payload.text).join('');
  return { text, state: events.at(-1).payload.state, all: JSON.stringify(events) };
}

test('answers, and remembers in a new process', async () => {
  const first = await turn('memory', '[greet]');
  assert.deepEqual([first.text, first.state], ['Hello "東京"', 'done'], proxy.log());
  assert.match(first.all, /Simple\./);
  await sleep(6000); // past idle_timeout
  assert.equal((await turn('memory', '[recall]')).text, 'Greeted before: true');
});

for (const approved of [true, false]) {
  test(`writes a file only if approved is true, and it is ${approved}`, async () => {
    const path = join(folder, 'work', `${approved}.txt`);
    const { state, all } = await turn(`write-${approved}`, `[write ${approved}.txt]`, { 'plan.proposal': (run) => post(`${run}/approve_plan`, { approved }) });
    assert.equal(state, 'done', all);
    assert.match(all, /"newText":"made/);
    assert.equal(existsSync(path) && (await readFile(path, 'utf8')), approved && 'made\n');
  });
}

test('stops on a cancel, and goes on', async () => {
  assert.equal((await turn('cancel', '[hang]', { 'text.delta': (run) => post(`${run}/cancel`) })).state, 'aborted');
  assert.equal((await turn('cancel', '[greet]')).text, 'Hello "東京"');
});
