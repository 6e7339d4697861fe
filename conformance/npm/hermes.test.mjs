// A Hermes stream as a browser reads it.
import { after, test } from 'node:test';
import { post, startFronted } from './lib/chain.mjs';
import { requireResume } from './lib/resume.mjs';

const proxy = await startFronted();
after(proxy.stop);

test('EventSource resumes a cut stream', { timeout: 60_000 }, (t) => requireResume(t, proxy, {
  names: ['token', 'stream_end'],
  async open(listen) {
    const { session } = await post(`${proxy.url}/api/session/new`);
    const run = await post(`${proxy.url}/api/chat/start`, { session_id: session.session_id, message: 'Hello' });
    listen(`/api/chat/stream?stream_id=${run.stream_id}`);
  },
  read: (name, data) => (name === 'token' ? { text: data.text } : { end: true }),
}));
