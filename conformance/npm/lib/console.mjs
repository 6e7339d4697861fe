// What the console's tests share: Chromium, a proxy, and an agent that only a table describes.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { createServer, request } from 'node:http';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { after } from 'node:test';
import { chromium } from 'playwright-core';
import { startAgent } from './agent.mjs';
import { startProxy } from './proxy.mjs';

export const markup = '<img src=x onerror="document.title=1"><script>document.title=1</script><b id="injected">bold</b>';
export const tokenOf = (user) => `token-of-${user}`;

const table = `dialect: acme
request: {json: {q: $message}}
decode:
  - {frame: chunk, emit: text, set: {text: $body}}
  - {frame: op, when: {phase: begin}, emit: tool.start, set: {id: $ref, name: $name, args: $}}
  - {frame: child, emit: child.start, set: {child: $name, name: $name}}
  - {frame: used, emit: usage, set: {input: $input, output: $output, cost: $cost}}
  - {frame: fail, emit: error, set: {message: $why}}
  - {frame: bye, emit: done}
`;
// A stream that ends with this stays open until the proxy leaves.
export const hang = Symbol('hang');

// startConsole serves the demo's agents behind acme, which answers each key of streams with its frames, as data
// and name, and any other message with itself. olga is an operator. All ends with the file's tests.
export async function startConsole({ streams = {}, upstreams = [] } = {}) {
  const executablePath = process.env.PATH.split(delimiter).map((dir) => join(dir, 'chromium')).find(existsSync);
  assert.ok(executablePath, 'chromium is not in PATH');
  const folder = await mkdtemp(join(tmpdir(), 'console-')), stops = [() => rm(folder, { recursive: true })];
  after(async () => {
    for (const stop of stops.reverse()) await stop();
  });
  const agent = await startAgent(async ({ body, send, response }) => {
    const message = body.q.split('\n').at(-1); // earlier turns may be quoted before it
    for (const frame of [...(streams[message] ?? [[{ body: body.q }, 'chunk']]), [{}, 'bye']]) await (frame === hang ? once(response, 'close') : send(...frame));
  });
  stops.push(agent.stop);

  let files = 0;
  async function serve(...overlays) {
    const mappings = [table, ...overlays].map((text) => [join(folder, `acme${files++}.yaml`), text]);
    for (const [file, text] of mappings) await writeFile(file, text);
    const tokens = ['alice', 'bob', 'olga'].map((user) => ({ token: tokenOf(user), tenant: 'acme', user, ...(user === 'olga' && { roles: ['operator'] }) }));
    const config = { mappings: mappings.map(([file]) => file), upstreams: [{ name: 'acme', dialect: 'acme', url: agent.url }, ...upstreams], auth: { tokens } };
    const started = await startProxy({ args: ['--demo'], config });
    stops.push(started.stop);
    return started;
  }
  const launched = chromium.launch({ executablePath, chromiumSandbox: process.getuid?.() !== 0 }).then((browser) => (stops.push(() => browser.close()), browser));
  const [browser, proxy] = await Promise.all([launched, serve()]);

  // Opens a page that fails its test by logging an error that is not expected, or by asking anything outside the proxy.
  async function open(t, { base = proxy.url, fragment = '', user = 'alice', expected = /^$/, ...options } = {}) {
    const context = await browser.newContext({ viewport: { width: 1440, height: 900 }, reducedMotion: 'reduce', ...options }), problems = [];
    context.setDefaultTimeout(60_000);
    context.on('weberror', (failure) => problems.push(failure.error().stack));
    context.on('console', (message) => message.type() === 'error' && !expected.test(message.text()) && problems.push(message.text()));
    context.on('request', (sent) => [`${base}/console`, `${base}/admin/v1/`].some((own) => sent.url().startsWith(own)) || problems.push(`asked for ${sent.url()}`));
    t.after(async () => {
      await context.close();
      assert.deepEqual(problems, []);
    });
    if (user) await context.request.post(`${base}/console/login`, { data: { secret: tokenOf(user) } });
    const page = await context.newPage();
    await page.goto(`${base}/console${fragment}`);
    if (user) await page.locator('#jobs [aria-current]').waitFor({ state: 'attached' });
    return page;
  }

  // Starts a run as a user, without the page.
  async function start(user, body) {
    const headers = { authorization: `Bearer ${tokenOf(user)}`, 'content-type': 'application/json' };
    const run = await (await fetch(`${proxy.url}/console/api/start`, { method: 'POST', headers, body: JSON.stringify(body) })).json();
    return { ...run, ended: async () => (await fetch(`${proxy.url}/console/api/stream?run=${run.id}`, { headers })).text() };
  }

  // A proxy in front, under the prefix /tools. While it is down, it drops every request.
  async function front(t) {
    const server = createServer((incoming, response) => {
      if (state.down) return response.destroy();
      const { method, headers } = incoming;
      const onward = request(proxy.url + incoming.url.replace('/tools', ''), { method, headers }, (answer) => answer.pipe(response.writeHead(answer.statusCode, answer.headers)));
      incoming.pipe(onward.on('error', () => response.destroy()));
      response.on('close', () => onward.destroy());
    }).listen(0, '127.0.0.1');
    await once(server, 'listening');
    t.after(() => server.close().closeAllConnections());
    const state = { base: `http://127.0.0.1:${server.address().port}/tools`, down: false, cut: () => server.closeAllConnections() };
    return state;
  }

  return { proxy, serve, open, start, front };
}

export const messageBox = (page) => page.getByRole('textbox', { name: 'Message' });
export const press = (page, name) => page.getByRole('button', { name, exact: true }).click();
export const reaches = (page, state) => page.locator(`#state[data-state=${state}]`).waitFor({ state: 'attached' });

// Sends a message, and returns its turn.
export async function send(page, upstream, message) {
  const turn = page.locator('.turn').nth(await page.locator('.turn').count());
  await page.locator('#upstream').selectOption(upstream);
  await messageBox(page).fill(message);
  await press(page, 'Send');
  await turn.waitFor({ state: 'attached' });
  await page.locator('#composer:not([aria-busy])').waitFor();
  return turn;
}

// Resolves once no turn is live.
export const ended = (page) => page.locator('.turn[aria-busy], #cancel:not([hidden])').first().waitFor({ state: 'detached' });

// Waits until the elements have these texts, and says what they have if they never do.
export async function shows(locator, expected) {
  const texts = async () => (await locator.allTextContents()).map((text) => text.trim());
  for (const deadline = Date.now() + 30_000; Date.now() < deadline && JSON.stringify(await texts()) !== JSON.stringify(expected); ) {
    await locator.page().evaluate(() => new Promise(requestAnimationFrame));
  }
  assert.deepEqual(await texts(), expected);
}

export const focused = (page) => page.evaluate(() => document.activeElement.ariaLabel ?? document.activeElement.textContent);

export async function tabTo(page, name, key = 'Tab') {
  for (let presses = 0; presses < 60 && (await focused(page)) !== name; presses++) await page.keyboard.press(key);
  assert.equal(await focused(page), name);
  assert.equal(await page.evaluate(() => getComputedStyle(document.activeElement).outlineStyle), 'solid', `the focus on ${name} is not visible`);
}

export const phone = { viewport: { width: 390, height: 780 }, colorScheme: 'dark' };

export async function fitsItsWidth(page) {
  const overflows = await page.locator('html, main:visible, .bar:visible, .transcript:visible, .wire:visible').evaluateAll((boxes) => boxes.map((box) => box.scrollWidth - box.clientWidth));
  assert.equal(Math.max(...overflows), 0);
}
