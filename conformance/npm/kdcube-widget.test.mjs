// KDCube's own chat client reads history and files. KDCUBE names a checkout of kdcube/kdcube.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { io } from 'socket.io-client';
import { aguiRun, aguiText } from './lib/agent.mjs';
import { startFronted } from './lib/chain.mjs';

const checkout = process.env.KDCUBE;

// compile loads the widget's requests and reducers from their TypeScript.
async function compile(t) {
  const source = resolve(checkout, 'app/ai-app/src/kdcube-ai-app/npm/packages/components-core/src');
  const folder = await mkdtemp(join(tmpdir(), 'kdcube-'));
  t.after(() => rm(folder, { recursive: true }));
  await writeFile(join(folder, 'package.json'), '{"type":"module"}');
  const modules = ['chat/transport/client', 'chat/reducers'];
  const flags = ['--noCheck', '--rewriteRelativeImportExtensions', '--module', 'esnext', '--rootDir', source, '--outDir', folder];
  execFileSync(fileURLToPath(new URL('node_modules/.bin/tsc', import.meta.url)), [...flags, ...modules.map((name) => join(source, `${name}.ts`))], { cwd: folder });
  return Object.assign({}, ...(await Promise.all(modules.map((name) => import(join(folder, `${name}.js`))))));
}

test('the KDCube widget opens, downloads, searches, rates and deletes', { skip: !checkout && 'KDCUBE is not set', timeout: 120_000 }, async (t) => {
  const [widget, proxy] = [await compile(t), await startFronted()];
  t.after(proxy.stop);
  const runtime = { baseUrl: proxy.url, tenant: 'default', project: 'p', bundleId: 'chat', authHeaders: (base) => new Headers(base), clientTimezone: () => ({ utcOffsetMin: 0 }) };
  const items = [{ filename: 'sums.html', mime: 'text/html', hosted_uri: 'data:text/html,<b>3</b>' }];
  proxy.agent.play = aguiRun([{ type: 'CUSTOM', name: 'dragoman.files', value: { items } }, aguiText('m', 'Three.')]);
  const socket = io(proxy.url, { transports: ['websocket'], reconnection: false });
  t.after(() => socket.close());
  const complete = once(socket, 'chat_complete');
  await once(socket, 'ready');
  const message = { message: { message: 'Add up' }, attachment_meta: [{ filename: 'terms.txt', mime: 'text/plain' }] };
  const { conversation_id: id, turn_id: turnId } = await socket.emitWithAck('chat_message', message, Buffer.from('1+2'));
  await complete;

  const [turn] = widget.hydrateHistoricalConversation(await widget.fetchConversationById(runtime, id));
  assert.deepEqual([turn.id, turn.userMessage, turn.answer], [turnId, 'Add up', 'Three.']);
  const made = turn.artifacts.find(({ kind }) => kind === 'file');
  globalThis.window = globalThis;
  const blobs = await Promise.all([made.objectRef, turn.userAttachments[0].logicalPath].map((ref) => widget.fetchObjectRefBlob(runtime, ref)));
  assert.deepEqual([made.filename, blobs[0].type, await blobs[0].text(), await blobs[1].text()], ['sums.html', 'application/octet-stream', '<b>3</b>', '1+2']);

  const { hits } = await widget.searchConversations(runtime, 'chat', { query: 'three', scope: 'user', targets: ['assistant'] });
  assert.deepEqual(hits.map((hit) => hit.turn_id), [turnId]);
  await widget.submitTurnFeedback(runtime, id, turnId, 'ok');
  assert.deepEqual(await widget.fetchTurnFeedbacks(runtime, id), { [turnId]: 'ok' });
  await widget.deleteConversationById(runtime, id);
  assert.deepEqual(await widget.listBundleConversations(runtime, 'chat'), []);
});
