// Runs the binary that the variable DRAGOMAN names.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

// startProxy serves on a free port and resolves once it is ready. args follow "serve"; config is dragoman.yaml as an object.
export async function startProxy({ args = [], config } = {}) {
  if (!process.env.DRAGOMAN) throw new Error('set DRAGOMAN to the path of the binary');
  const folder = await mkdtemp(join(tmpdir(), 'dragoman-'));
  const address = `127.0.0.1:${await freePort()}`;
  const flags = ['serve', '--listen', address, '--data', join(folder, 'data'), ...args];
  if (config) {
    await writeFile(join(folder, 'dragoman.yaml'), JSON.stringify(config));
    flags.push('--config', join(folder, 'dragoman.yaml'));
  }
  const child = spawn(process.env.DRAGOMAN, flags, { stdio: ['ignore', 'ignore', 'pipe'] });
  let log = '';
  let running = true;
  child.stderr.on('data', (text) => (log += text));
  child.on('error', (error) => (log += error.message));
  const closed = new Promise((resolve) => child.on('close', resolve)).then(() => (running = false));
  const stop = async () => {
    child.kill('SIGKILL');
    await closed;
    await rm(folder, { recursive: true, force: true });
  };
  const url = `http://${address}`;
  for (const deadline = Date.now() + 60_000; running && Date.now() < deadline; await sleep(50)) {
    if (await fetch(`${url}/readyz`).then((response) => response.ok, () => false)) return { url, stop, log: () => log };
  }
  await stop();
  throw new Error(`the proxy did not become ready:\n${log}`);
}
