// Reads the manual's pages, and types their commands as a reader would.
import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, readdirSync } from 'node:fs';
import { mkdir, mkdtemp, rm, symlink, writeFile } from 'node:fs/promises';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const execute = promisify(execFile);
export const root = fileURLToPath(new URL('../../..', import.meta.url));
export const binary = resolve(process.env.DRAGOMAN);
export const read = (path) => readFileSync(resolve(root, path), 'utf8');

const docs = readdirSync(join(root, 'docs'), { recursive: true }).filter((name) => name.endsWith('.md'));
export const pages = ['README.md', 'CONTRIBUTING.md', 'examples/README.md', ...docs.map((name) => join('docs', name))];

const fence = /^```(.*)\n([^]*?)^```$/gm;
export const blocksOf = (page) => [...read(page).matchAll(fence)].map(([, info, text]) => ({ info, text, file: info.match(/\bfile=(\S+)/)?.[1] }));
export const proseOf = (page) => read(page).replace(fence, '');

// commandsIn gives a block's commands without their comments. The binary under test stands for those that Go would build.
export const commandsIn = (text) =>
  text
    .replaceAll('\\\n', '')
    .replaceAll('go run ./cmd/dragoman', 'dragoman')
    .split('\n')
    .map((line) => line.replace(/(^|\s)# .*/, '').trim())
    .filter((line) => line && line !== 'go install ./cmd/dragoman');

const loopback = /(?:127\.0\.0\.1|localhost):(\d+)/g;
const defaultPorts = { serve: '8080', mock: '8081' };

// Terminal runs commands in an empty folder. Each port that they name stands for the free one that a server of theirs
// took, or else for one of the test's own, which hangs up. So nothing else on the machine is reached.
export class Terminal {
  #servers = new Map();
  #absent = createServer((socket) => socket.destroy());
  #folder;

  static async open(t) {
    const terminal = new Terminal();
    terminal.#folder = await mkdtemp(join(tmpdir(), 'dragoman-docs-'));
    t.after(() => terminal.#close());
    await once(terminal.#absent.listen(0, '127.0.0.1'), 'listening');
    await mkdir(join(terminal.#folder, 'bin'));
    await symlink(binary, join(terminal.#folder, 'bin', 'dragoman'));
    await terminal.write('.curlrc', 'fail\nsilent\nshow-error\n');
    return terminal;
  }

  write(name, text) {
    return writeFile(join(this.#folder, name), text);
  }

  // run returns what the command prints. A server runs on, until another wants its port or the test ends.
  // A page that calls the proxy without starting one gets the demo. Each variable that `mentions` names has a value.
  async run(command, mentions = command) {
    assert.doesNotMatch(command, /:\/\/(?!(127\.0\.0\.1|localhost):\d)|[ =]\/\w/, 'a command that is run may name only loopback ports and relative paths');
    const server = command.match(/^dragoman (serve|mock) /)?.[1];
    if (server) return this.#start(command, server);
    if (command.includes(`:${defaultPorts.serve}`) && !this.#servers.has(defaultPorts.serve)) await this.run('dragoman serve --demo');
    const { stdout } = await execute('bash', ['--norc', '-euo', 'pipefail', '-c', this.#withRealPorts(command)], { ...this.#options(mentions), timeout: 120_000 });
    return stdout;
  }

  async #start(command, kind) {
    const listen = / --listen 127\.0\.0\.1:(\d+)/;
    const port = command.match(listen)?.[1] ?? defaultPorts[kind];
    await this.#servers.get(port)?.stop();
    const line = `exec ${this.#withRealPorts(command.replace(listen, '').replace(/ &$/, ''))} --listen 127.0.0.1:0`;
    const child = spawn('bash', ['--norc', '-uc', line], { ...this.#options(command), stdio: ['ignore', 'ignore', 'pipe'] });
    const closed = once(child, 'close');
    const server = { stop: () => (child.kill('SIGTERM'), closed) };
    this.#servers.set(port, server);
    let log = '';
    server.port = await new Promise((listening, failed) => {
      child.stderr.on('data', (text) => {
        log += text;
        const found = log.match(/^(?=.*"listening").*?"http:\/\/127\.0\.0\.1:(\d+)/m);
        if (found) listening(found[1]);
      });
      closed.then(() => failed(new Error(`${command} exited:\n${log}`)), failed);
    });
    assert.ok((await fetch(`http://127.0.0.1:${server.port}/readyz`)).ok, `${command} is not ready:\n${log}`);
    return '';
  }

  #withRealPorts(command) {
    return command.replace(loopback, (_, port) => `127.0.0.1:${this.#servers.get(port)?.port ?? this.#absent.address().port}`);
  }

  // The environment has none of the caller's settings, proxies or folders.
  #options(text) {
    const variables = [...text.matchAll(/\$\{?([A-Z][A-Z_0-9]+)/g)].map(([, name]) => [name, `the-value-of-the-variable-${name}`]);
    const PATH = join(this.#folder, 'bin') + delimiter + process.env.PATH;
    return { cwd: this.#folder, env: { ...Object.fromEntries(variables), PATH, HOME: this.#folder, GORACE: process.env.GORACE } };
  }

  async #close() {
    await Promise.all([...this.#servers.values()].map((server) => server.stop()));
    this.#absent.close();
    await rm(this.#folder, { recursive: true });
  }
}
