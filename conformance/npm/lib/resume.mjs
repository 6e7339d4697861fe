// Drives the eventsource package through a cut connection.
import assert from 'node:assert/strict';
import { EventSource } from 'eventsource';
import { aguiRun, aguiText } from './agent.mjs';
import { signal, startRelay } from './chain.mjs';

const [first, second] = ['Rain in 東京,\n\ndata: "soon" ', 'then sun 🙂'];

// requireResume cuts a stream in mid-answer, and requires that the client, reconnecting by itself, gets each word once.
// open(listen) starts a turn and calls listen(path). read(name, data) returns {text} or {end: true}, or nothing.
export async function requireResume(t, { agent, url }, { names, open, read }) {
  const [broken, ended] = [signal(), signal()];
  const [start, before, after, end] = aguiText('m', first, second);
  agent.play = aguiRun([start, before, () => broken, after, end]);
  const relay = await startRelay(url);
  t.after(relay.stop);
  const cursors = [];
  let text = '';
  await open((path) => {
    const source = new EventSource(relay.url + path, {
      fetch: (target, init) => (cursors.push(init.headers['Last-Event-ID']), fetch(target, init)),
    });
    t.after(() => source.close());
    source.addEventListener('error', broken.resolve);
    for (const name of names) {
      source.addEventListener(name, ({ data }) => {
        const got = read(name, JSON.parse(data)) ?? {};
        text += got.text ?? '';
        if (got.text && text === first) relay.cut();
        if (got.end) ended.resolve(source.close());
      });
    }
    return source;
  });
  await ended;
  assert.equal(text, first + second);
  assert.deepEqual(cursors.map(Boolean), [false, true]);
}
