// A fake agent that speaks every dialect, behind the proxy under test.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { startAgent } from './agent.mjs';
import { startProxy } from './proxy.mjs';

export const dialects = ['agui', 'hermes', 'kdcube', 'koder'];

// startChain serves one upstream for each dialect, named after it. All lead, through a second proxy, to chain.agent.
export async function startChain() {
  const inner = await startFronted();
  const upstreams = dialects.map((dialect) => ({ dialect, url: inner.url + (dialect === 'agui' ? '/chat/agui/stream' : '') }));
  const proxy = await startProxy({ config: { upstreams } });
  return { agent: inner.agent, url: proxy.url, stop: () => Promise.all([proxy.stop(), inner.stop()]) };
}

// startFronted serves the fake agent as the only upstream.
export async function startFronted() {
  const agent = await startAgent();
  const proxy = await startProxy({ args: ['--upstream', `agui=${agent.url}`] });
  return { agent, url: proxy.url, stop: () => Promise.all([proxy.stop(), agent.stop()]) };
}

// startRelay passes connections on to a URL, until cut() breaks those that are open.
export async function startRelay(target) {
  const open = new Set();
  const server = createServer((near) => {
    const far = connect(new URL(target).port, '127.0.0.1');
    for (const [from, to] of [[near, far], [far, near]]) {
      open.add(from);
      from.on('error', () => to.destroy()).on('close', () => open.delete(from)).pipe(to);
    }
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const cut = () => open.forEach((socket) => socket.destroy());
  return { url: `http://127.0.0.1:${server.address().port}`, cut, stop: () => (server.close(), cut()) };
}

// signal is a promise with its own resolve.
export function signal() {
  let resolve;
  const promise = new Promise((settle) => (resolve = settle));
  return Object.assign(promise, { resolve });
}

export async function post(url, body = {}) {
  const response = await fetch(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) });
  if (!response.ok) throw new Error(`${url} gave ${response.status}: ${await response.text()}`);
  return response.json();
}
