// KDCube with the official Socket.IO client and server, and with EventSource.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { after, test } from 'node:test';
import { Server } from 'socket.io';
import { io } from 'socket.io-client';
import { aguiRun, aguiText } from './lib/agent.mjs';
import { post, signal, startFronted } from './lib/chain.mjs';
import { startProxy } from './lib/proxy.mjs';
import { requireResume } from './lib/resume.mjs';

const patience = { timeout: 60_000 };
const bytes = Buffer.from(Array.from({ length: 5000 }, (_, i) => i * 7));
const words = ['Rain in ', '東京 🙂\n', '"soon"\u001e'];
const proxy = await startFronted();
after(proxy.stop);

test('EventSource resumes a cut stream', patience, (t) => requireResume(t, proxy, {
  names: ['chat_delta', 'chat_complete'],
  async open(listen) {
    await once(listen('/sse/stream?stream_id=tab'), 'ready');
    await post(`${proxy.url}/sse/chat?stream_id=tab`, { message: { message: 'Hello' } });
  },
  read: (name, data) => (name === 'chat_delta' ? { text: data.delta.text } : { end: true }),
}));

for (const transports of [['polling'], ['websocket'], ['polling', 'websocket']]) {
  test(`socket.io-client chats and attaches a file over ${transports.join(', then ')}`, patience, async (t) => {
    const socket = io(proxy.url, { transports, forceNew: true, reconnection: false });
    t.after(() => socket.close());
    const upgraded = transports.length > 1 && once(socket.io.engine, 'upgrade');
    const [start, ...rest] = aguiText('m', ...words);
    proxy.agent.play = aguiRun([start, rest[0], () => upgraded, rest.slice(1)]);
    let text = '';
    socket.on('chat_delta', ({ delta }) => (text += delta.text));
    const complete = once(socket, 'chat_complete');
    await once(socket, 'ready');
    const meta = [{ filename: 'a.pdf', mime: 'application/pdf' }];
    const ack = await socket.emitWithAck('chat_message', { message: { message: 'Read this' }, attachment_meta: meta }, bytes);
    const [{ conversation, data }] = await complete;

    assert.deepEqual([ack.ok, ack.turn_id], [true, conversation.turn_id]);
    assert.deepEqual([text, data.final_answer], [words.join(''), words.join('')]);
    assert.equal(socket.io.engine.transport.name, transports.at(-1));
    assert.equal(proxy.agent.requests.at(-1).body.messages.at(-1).content.at(-1).source.value, bytes.toString('base64'));
  });
}

// startCube is a KDCube agent on the official server. It resolves cube.received with what it was sent.
async function startCube(t, transports) {
  const http = createServer((request, response) => {
    response.writeHead(request.url.startsWith('/profile') ? 200 : 404, { 'content-type': 'application/json' }).end('{"session_id":"s"}');
  }).listen(0, '127.0.0.1');
  const received = signal();
  const server = new Server(http, { transports });
  server.on('connection', (socket) => {
    socket.emit('session_info', { session_id: 's' });
    socket.on('chat_message', ({ message }, file, acknowledge) => {
      received.resolve({ text: message.message, file, token: socket.handshake.auth.bearer_token });
      const conversation = { session_id: 's', conversation_id: 'c', turn_id: message.turn_id };
      const emit = (route, type, rest) => socket.emit(route, { type, timestamp: new Date(), service: {}, conversation, event: {}, data: {}, ...rest });
      acknowledge({ ok: true, status: 'processing_started', ...conversation });
      emit('chat_start', 'chat.start');
      words.forEach((text, index) => emit('chat_delta', 'chat.delta', { delta: { text, index, marker: 'answer' } }));
      emit('chat_complete', 'chat.complete', { data: { final_answer: words.join('') } });
      emit('conv_status', 'conv.status', { data: { state: 'idle' } });
    });
  });
  t.after(() => (server.close(), http.closeAllConnections()));
  await once(http, 'listening');
  return { url: `http://127.0.0.1:${http.address().port}`, received };
}

test('a socket.io server is an upstream', patience, async (t) => {
  const cubes = { websocket: await startCube(t, ['websocket']), polling: await startCube(t, ['polling']) };
  const upstreams = Object.entries(cubes).map(([name, { url }]) => ({ name, url, dialect: 'kdcube+socketio', headers: { Authorization: 'Bearer key' } }));
  const front = await startProxy({ config: { upstreams } });
  t.after(front.stop);
  for (const [agent, cube] of Object.entries(cubes)) {
    const attachments = [{ name: 'a.pdf', data: bytes.toString('base64') }];
    const run = await post(`${front.url}/v1/agent/runs`, { prompt: 'Read this', agent, attachments });
    const stream = await (await fetch(`${front.url}/v1/agent/runs/${run.run_id}/stream`)).text();
    const events = stream.match(/(?<=^data: ).*/gm).map((line) => JSON.parse(line));
    assert.equal(events.at(-1).payload.state, 'done', stream);
    assert.equal(events.filter((e) => e.type === 'text.delta').map((e) => e.payload.text).join(''), words.join(''));
    assert.deepEqual(await cube.received, { text: 'Read this', file: bytes, token: 'key' });
  }
});
