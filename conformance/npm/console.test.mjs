// Drives the console in headless Chromium, against the demo and against an agent that only a table describes.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { createServer, request } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { startAgent } from './lib/agent.mjs';
import { launchChromium } from './lib/browser.mjs';
import { startProxy } from './lib/proxy.mjs';

const dialects = ['agui', 'hermes', 'kdcube', 'koder'];
const token = 'token-of-alice';
const markup = '<img src=x onerror="document.title=1"><script>document.title=1</script><b id="injected">bold</b>';
const longRun = 10_000;
const table = `dialect: acme
request: {json: {q: $message}}
decode:
  - {frame: chunk, emit: text, set: {text: $body}}
  - {frame: op, emit: tool.start, set: {id: $ref, name: $body, args: $}}
  - {frame: bye, emit: done}
`;
const weather = [{ city: { name: 'Oslo' } }, 'weather'];
// The frames, as data and name, that each message gets.
const streams = {
  markup: [[{ body: markup }, 'chunk'], [{ ref: 'a', body: markup }, 'op'], [{ type: markup }, 'odd']],
  unmatched: [[{ body: 'Hi' }, 'chunk'], weather, weather, [{ type: '$odd: one' }]],
  long: Array.from({ length: longRun }, (_, n) => [{ body: `w${n} ` }, 'chunk']),
};

let browser, proxy, agent, folder;

async function listen(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return { url: `http://127.0.0.1:${server.address().port}`, cut: () => server.closeAllConnections(), close: () => server.close().closeAllConnections() };
}

function startWith(...mappings) {
  const config = { mappings, upstreams: [{ name: 'acme', dialect: 'acme', url: agent.url }], auth: { tokens: [{ token, user: 'alice' }] } };
  return startProxy({ args: ['--demo'], config });
}

before(async () => {
  browser = await launchChromium();
  agent = await startAgent((call) => [...streams[call.body.q], [{}, 'bye']].forEach((frame) => call.send(...frame)));
  folder = await mkdtemp(join(tmpdir(), 'console-'));
  await writeFile(join(folder, 'acme.yaml'), table);
  proxy = await startWith(join(folder, 'acme.yaml'));
});

after(async () => {
  await browser?.close();
  await proxy?.stop();
  agent?.stop();
  if (folder) await rm(folder, { recursive: true });
});

// Opens a page that fails its test by logging an error that is not expected, or by asking anything outside the console.
async function open(t, { base = proxy.url, fragment = '', signedIn = true, expected = /^$/, ...options } = {}) {
  const context = await browser.newContext({ viewport: { width: 1440, height: 900 }, ...options });
  context.setDefaultTimeout(60_000);
  const page = await context.newPage();
  const problems = [];
  page.on('pageerror', (error) => problems.push(error.stack));
  page.on('console', (message) => message.type() === 'error' && !expected.test(message.text()) && problems.push(message.text()));
  page.on('request', (sent) => sent.url().startsWith(`${base}/console`) || problems.push(`asked for ${sent.url()}`));
  t.after(async () => {
    await context.close();
    assert.deepEqual(problems, []);
  });
  if (signedIn) await context.request.post(`${base}/console/login`, { data: { secret: token } });
  await page.goto(`${base}/console${fragment}`);
  if (signedIn) await page.locator('#upstream option').first().waitFor({ state: 'attached' });
  return page;
}

async function send(page, upstream, message) {
  await page.getByLabel('Upstream').selectOption(upstream);
  await page.getByLabel('Message').fill(message);
  await page.getByRole('button', { name: 'Send' }).click();
}

const reaches = (page, state) => page.locator(`#state[data-state=${state}]`).waitFor();
const within = (page, dialect, selector) => page.locator(`[data-dialect=${dialect}] ${selector}`);
const focused = (page) => page.evaluate(() => document.activeElement.ariaLabel ?? document.activeElement.textContent);

async function everyChatShows(page, selector, expected) {
  for (const dialect of dialects) {
    const texts = await within(page, dialect, `.chat ${selector}`).allTextContents();
    assert.deepEqual(texts.map((text) => text.trim()), expected, `${selector} in ${dialect}`);
  }
}

async function tabTo(page, name, key = 'Tab') {
  for (let presses = 0; presses < 60 && (await focused(page)) !== name; presses++) await page.keyboard.press(key);
  assert.equal(await focused(page), name);
  assert.equal(await page.evaluate(() => getComputedStyle(document.activeElement).outlineStyle), 'solid', `the focus on ${name} is not visible`);
}

test('the scripts pass the type check', () => {
  const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
  execFileSync(path('node_modules/.bin/tsc'), ['--noEmit', '-p', path('../../internal/server/console/static')], { stdio: 'inherit' });
});

test('one run shows in four columns, and its link replays it', async (t) => {
  const page = await open(t);
  await send(page, 'agui', 'Show tools');
  await reaches(page, 'done');
  await everyChatShows(page, '.tool b', ['search_ferries', 'get_fares', 'get_fares']);
  await everyChatShows(page, '.tool .pill', ['ok', 'failed', 'ok']);
  await everyChatShows(page, '.reasoning', ['The two lookups are independent, so they can run side by side.', 'The live fares failed. The cached ones will do.']);
  await everyChatShows(page, '.ending', ['done']);
  const live = await page.locator('.chat').allTextContents();
  for (const text of live) assert.match(text, /Ferries leave at 09:10/);

  const replay = await open(t, { fragment: new URL(page.url()).hash });
  await reaches(replay, 'done');
  assert.deepEqual(await replay.locator('.chat').allTextContents(), live);
});

test("a child's work stays in its own card", async (t) => {
  const page = await open(t);
  await send(page, 'koder', 'Show children');
  await reaches(page, 'done');
  await everyChatShows(page, '.child .text', ['The treaty was signed in 1699.', 'Its text is in Latin and Ottoman Turkish.']);
  await everyChatShows(page, '.child .tool b', ['search_archive', 'read_scan']);
  await everyChatShows(page, '.child > summary .pill', ['done', 'done']);
});

test('a live run is steered and cancelled, and its session goes on', async (t) => {
  const page = await open(t);
  const session = async () => /session (\S+)/.exec(await page.locator('#facts').textContent())[1];
  await send(page, 'hermes', 'Be slow');
  await within(page, 'koder', '.text').waitFor();
  await page.getByLabel('Message').fill('go left');
  // A steer shows before the agent has taken it, and a cancel that overtook it would have it refused.
  const [steered] = await Promise.all([page.waitForResponse('**/api/steer'), page.getByRole('button', { name: 'Steer' }).click()]);
  assert.equal(steered.status(), 204);
  await within(page, 'koder', '.user').filter({ hasText: 'go left' }).waitFor();
  await page.getByRole('button', { name: 'Cancel run' }).click();
  await reaches(page, 'cancelled');
  await everyChatShows(page, '.ending .pill', ['cancelled']);

  const first = await session();
  await send(page, 'acme', 'unmatched');
  await reaches(page, 'done');
  assert.equal(await session(), first);
  await page.getByRole('button', { name: 'New session' }).click();
  await send(page, 'kdcube', 'An error');
  await reaches(page, 'error');
  await everyChatShows(page, '.ending .pill', ['error']);
  assert.notEqual(await session(), first);
});

for (const [scenario, choice, reply] of [['approval', 'Approve', 'You approved'], ['approval', 'Deny', 'You did not approve'], ['question', 'Greek', 'You chose']]) {
  test(`${choice} answers the ${scenario}`, async (t) => {
    const page = await open(t);
    await send(page, 'hermes', scenario);
    await reaches(page, 'asking');
    await everyChatShows(page, '.prompt p', [scenario === 'approval' ? 'Delete the build cache?' : 'Which language should the letter be in?']);
    await page.getByRole('button', { name: choice, exact: true }).click();
    await reaches(page, 'done');
    for (const dialect of dialects) assert.ok((await within(page, dialect, '.text').last().textContent()).startsWith(reply), dialect);
    assert.equal(await page.locator('.ask').count(), 0);
  });
}

test("another client's run is listed and replayed", async (t) => {
  const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };
  const body = JSON.stringify({ threadId: 'theirs', runId: 'a/b #&é', messages: [{ id: 'm', role: 'user', content: 'markup' }] });
  await (await fetch(`${proxy.url}/chat/agui/stream`, { method: 'POST', headers, body })).text();
  const page = await open(t);
  await page.getByRole('link', { name: /markup.*agui/ }).click();
  await reaches(page, 'done');
  assert.match(await page.locator('#facts').textContent(), /^agui → acme .* run a\/b #&é /);
});

test('the keyboard alone signs in, runs, approves, inspects and replays', async (t) => {
  const page = await open(t, { signedIn: false, expected: /status of 401/ });
  const type = async (text) => (await page.keyboard.type(text), page.keyboard.press('Enter'));
  await page.locator('#secret:focus').waitFor();
  await type('wrong');
  await page.getByRole('alert').filter({ hasText: 'wrong' }).waitFor();
  await page.keyboard.press('ControlOrMeta+a');
  await type(token);
  await page.locator('#upstream option').first().waitFor({ state: 'attached' });
  await tabTo(page, 'Upstream');
  await page.keyboard.type('agui');
  await tabTo(page, 'Message', 'Shift+Tab');
  await type('approval by keyboard');
  await page.getByRole('status').filter({ hasText: 'The agent asks' }).waitFor({ state: 'attached' });
  await tabTo(page, 'Approve', 'Shift+Tab');
  await page.keyboard.press('Enter');
  await reaches(page, 'done');
  assert.equal(await focused(page), 'Message');

  await tabTo(page, 'Koder frames', 'Shift+Tab');
  await page.keyboard.press('End');
  assert.equal(await page.locator('#event-kind').textContent(), 'done');
  assert.match(await page.locator('#event-rule').textContent(), /^Decoded by \S*agui\.yaml:\d+/);
  assert.match(await page.locator('#frame-rule').textContent(), /^Encoded by \S*koder\.yaml:\d+/);
  await within(page, 'hermes', '.row.related').filter({ hasText: 'stream_end' }).waitFor();
  await page.keyboard.press('Escape');
  await page.locator('#inspector').waitFor({ state: 'hidden' });

  await page.locator('#runs a[aria-current][data-state=done]').waitFor();
  await tabTo(page, 'New session', 'Shift+Tab');
  await page.keyboard.press('Enter');
  await page.locator('#state').waitFor({ state: 'hidden' });
  await tabTo(page, await page.locator('#runs a').first().textContent(), 'Shift+Tab');
  await page.keyboard.press('Enter');
  await reaches(page, 'done');
  await everyChatShows(page, '.prompt p', ['Delete the build cache?']);
  await page.keyboard.press('/');
  assert.equal(await focused(page), 'Message');
});

test('markup from an agent stays text', async (t) => {
  const page = await open(t);
  await send(page, 'acme', 'markup');
  await reaches(page, 'done');
  await everyChatShows(page, '.text', [markup]);
  await everyChatShows(page, '.tool b', [markup]);
  await within(page, 'hermes', '.row').filter({ hasText: 'onerror' }).first().click();
  await page.getByRole('button', { name: 'Unmatched' }).click();
  assert.ok((await page.locator('.miss h3').textContent()).includes(markup));
  assert.equal(await page.locator('#injected, img[src=x], body script').count(), 0);
  assert.equal(await page.title(), 'dragoman console');
});

test('the starter rules match the frames that they were offered for', async (t) => {
  const page = await open(t, { permissions: ['clipboard-read', 'clipboard-write'] });
  await send(page, 'acme', 'unmatched');
  await reaches(page, 'done');
  await page.getByRole('button', { name: 'Unmatched 3' }).click();
  assert.deepEqual(await page.locator('.miss h3').allTextContents(), ['weather 2 frames', '$odd: one 1 frame']);
  const files = [];
  for (const sort of await page.locator('.miss').all()) {
    await sort.getByRole('button', { name: 'Copy rule' }).click();
    await sort.getByRole('button', { name: 'Copied' }).waitFor();
    files.push(join(folder, `starter${files.length}.yaml`));
    await writeFile(files.at(-1), await page.evaluate(() => navigator.clipboard.readText()));
  }
  const improved = await startWith(join(folder, 'acme.yaml'), ...files);
  const again = await open(t, { base: improved.url });
  t.after(improved.stop);
  await send(again, 'acme', 'unmatched');
  await reaches(again, 'done');
  assert.equal(await again.locator('#unmatched-count').textContent(), '0');
  assert.deepEqual(await within(again, 'agui', '.note b').allTextContents(), ['weather', 'weather', '$odd: one']);
});

test('tens of thousands of frames make few elements, and none is lost', async (t) => {
  const page = await open(t);
  await send(page, 'acme', 'long');
  await reaches(page, 'done');
  await everyChatShows(page, '.text', [Array.from({ length: longRun }, (_, n) => `w${n}`).join(' ')]);
  await within(page, 'hermes', '.frames').press('Home');
  await within(page, 'hermes', `.row.selected[aria-posinset="1"][aria-setsize="${longRun + 2}"]`).waitFor();
  assert.ok((await page.locator('*').count()) < 2000);
});

test('behind a path prefix, a cut stream resumes without a gap or a repeat', async (t) => {
  const front = await listen((incoming, response) => {
    const { method, headers } = incoming;
    const onward = request(proxy.url + incoming.url.replace('/tools', ''), { method, headers }, (answer) => answer.pipe(response.writeHead(answer.statusCode, answer.headers)));
    incoming.pipe(onward.on('error', () => response.destroy()));
    response.on('close', () => onward.destroy());
  });
  const page = await open(t, { base: `${front.url}/tools`, expected: /net::ERR_/ });
  t.after(front.close);
  await send(page, 'agui', 'approval');
  await reaches(page, 'asking');
  const resumed = page.waitForResponse(/stream\?.*after=[1-9]/);
  front.cut();
  await resumed;
  await page.getByRole('button', { name: 'Approve' }).click();
  await reaches(page, 'done');
  await everyChatShows(page, '.text', ['The build cache is stale, and clearing it needs your approval.', 'You approved, so the cache is gone.']);
});

test('a narrow dark screen shows one dialect at a time, and the theme can be chosen', async (t) => {
  const page = await open(t, { viewport: { width: 360, height: 700 }, colorScheme: 'dark' });
  const red = () => page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)));
  await send(page, 'acme', 'markup');
  await reaches(page, 'done');
  await page.getByRole('radio', { name: 'KDCube' }).check();
  assert.deepEqual(await page.locator('.column:visible h3').allTextContents(), ['KDCube']);
  assert.deepEqual(await page.locator('html, main').evaluateAll((boxes) => boxes.map((box) => box.scrollWidth - box.clientWidth)), [0, 0]);
  assert.ok((await red()) < 64);
  await page.getByRole('button', { name: 'Theme' }).click();
  assert.ok((await red()) > 192);
});

test('a link to an unknown run says so, and signing out shows the form', async (t) => {
  const page = await open(t, { fragment: '#run=gone', expected: /status of 40[14]/ });
  await page.getByRole('alert').filter({ hasText: 'run' }).waitFor();
  await page.getByRole('button', { name: 'Sign out' }).click();
  await page.getByLabel('Token or password').waitFor();
});
