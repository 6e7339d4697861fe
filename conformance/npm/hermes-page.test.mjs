// Drives the Hermes web page in headless Chromium. HERMES_WEBUI names a checkout of nesquena/hermes-webui.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { createServer, request } from 'node:http';
import { delimiter, extname, join } from 'node:path';
import { test } from 'node:test';
import { chromium } from 'playwright-core';
import { aguiRun, aguiText, startAgent } from './lib/agent.mjs';
import { startProxy } from './lib/proxy.mjs';

const checkout = process.env.HERMES_WEBUI;
const types = { '.js': 'text/javascript', '.css': 'text/css', '.svg': 'image/svg+xml' };
const placeholders = { __MAX_UPLOAD_BYTES__: '20000000', __CSRF_TOKEN_JSON__: '""', __WEBUI_VERSION__: 'test' };
const pixel = 'iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==';

// servePage serves the checkout's static files, and passes the API on to the proxy.
async function servePage(t, proxy) {
  const server = createServer(async (incoming, response) => {
    const { pathname } = new URL(incoming.url, proxy.url);
    if (/^\/(api\/|health$)/.test(pathname)) {
      const onward = request(proxy.url + incoming.url, { method: incoming.method, headers: incoming.headers }, (reply) => {
        response.writeHead(reply.statusCode, reply.headers).flushHeaders();
        reply.pipe(response);
      });
      response.on('close', () => onward.destroy());
      return incoming.pipe(onward.on('error', () => response.destroy()));
    }
    if (!pathname.includes('/static/')) {
      const html = await readFile(join(checkout, 'static/index.html'), 'utf8');
      return response.writeHead(200, { 'content-type': 'text/html' }).end(html.replace(/__[A-Z_]+__/g, (name) => placeholders[name] ?? name));
    }
    const content = await readFile(join(checkout, pathname.slice(pathname.indexOf('/static/')))).catch(() => null);
    response.writeHead(content ? 200 : 404, { 'content-type': types[extname(pathname)] ?? 'application/octet-stream' }).end(content);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.after(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

// play ends a turn only when the page shows its answer, so that each is seen live.
function play(call, number) {
  const { content } = call.body.messages.at(-1);
  if (content === 'fail') return call.send({ type: 'RUN_ERROR', message: 'out of paper' });
  const drawing = { type: 'CUSTOM', name: 'dragoman.files', value: { items: [{ filename: 'drawn.png', hosted_uri: `data:image/png;base64,${pixel}` }] } };
  const seen = new Promise((resolve) => (call.finish = resolve));
  return aguiRun([aguiText(`m${number}`, `answer ${number} from ${call.path.slice(1)}`), content === 'draw' ? drawing : [], () => seen])(call);
}

test('the Hermes web page', { skip: !checkout && 'HERMES_WEBUI is not set', timeout: 600_000 }, async (t) => {
  const agent = await startAgent((call) => play(call, agent.requests.length));
  t.after(agent.stop);
  const proxy = await startProxy({ config: { upstreams: ['main', 'other'].map((name) => ({ name, dialect: 'agui', url: `${agent.url}/${name}` })) } });
  t.after(proxy.stop);
  const url = await servePage(t, proxy);
  const executablePath = process.env.PATH.split(delimiter).map((dir) => join(dir, 'chromium')).find(existsSync);
  // The page names a CDN, which it does without.
  const args = ['--no-proxy-server', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'];
  const browser = await chromium.launch({ executablePath, args, chromiumSandbox: process.getuid?.() !== 0 });
  t.after(() => browser.close());
  const page = await browser.newPage({ serviceWorkers: 'block', reducedMotion: 'reduce', permissions: ['clipboard-read', 'clipboard-write'] });
  page.setDefaultTimeout(30_000);

  const messages = page.locator('#msgInner');
  const shown = (text) => messages.getByText(text).last();
  const settled = () => page.waitForFunction('S.session?.regeneration_revision && !S.busy && !_loadingSessionId');
  const answered = async (act) => {
    const number = agent.requests.length + 1;
    await act();
    await shown(`answer ${number} from`).waitFor();
    agent.requests.at(-1).finish();
    await settled();
  };
  const send = async (text) => (await page.fill('#msg', text), page.locator('#btnSend').dispatchEvent('click'));
  const say = (text) => answered(() => send(text));
  const heard = () => agent.requests.at(-1).body.messages.filter(({ role }) => role === 'user').map(({ content }) => content);
  const press = (action) => messages.locator(`[onclick^="${action}"]`).last().dispatchEvent('click');
  const row = (title) => page.locator('.session-item').filter({ has: page.getByText(title, { exact: true }) });
  const toast = (text) => page.locator('#toast').getByText(text).waitFor();
  const menu = async (title, entry) => {
    await row(title).locator('.session-actions-trigger').dispatchEvent('click');
    await page.locator('.session-action-opt').filter({ hasText: entry }).first().dispatchEvent('click');
  };
  const loaded = (name) => page.waitForFunction((name) => document.querySelector(`#msgInner img[src*="${name}"]`)?.naturalWidth === 1, name);

  await page.goto(url);
  await page.waitForFunction('S._bootReady');
  await t.test('chats, and keeps its title and model', async () => {
    await say('one');
    await page.evaluate(() => (modelSelect.value = 'other', modelSelect.onchange()));
    await say('two'), await say('three');
    assert.deepEqual([agent.requests.at(-1).path, await page.evaluate('S.session.title')], ['/other', 'one']);
  });
  await t.test('edits, regenerates, retries and undoes', async () => {
    await press('editMessage');
    await page.fill('.msg-edit-area', 'umbrella');
    await answered(() => page.locator('.msg-edit-send').dispatchEvent('click'));
    await answered(() => press('regenerateResponse'));
    await say('/retry');
    assert.deepEqual(heard(), ['one', 'two', 'umbrella']);
    await say('four'), await send('/undo');
    await shown('four').waitFor({ state: 'detached' });
  });
  await t.test('shows a failure, also after a reload', async () => {
    await send('fail'), await shown('out of paper').waitFor();
    await page.reload(), await shown('out of paper').waitFor(), await settled();
  });
  await t.test('shows an upload and an agent\'s image', async () => {
    await page.setInputFiles('#fileInput', { name: 'mine.png', mimeType: 'image/png', buffer: Buffer.from(pixel, 'base64') });
    await say('look'), await loaded('mine.png');
    await say('draw'), await loaded('drawn.png');
    assert.doesNotMatch(JSON.stringify(agent.requests.at(-1).body), /out of paper/);
  });
  await t.test('forks and duplicates', async () => {
    await press('forkFromMessage'), await row('one (fork)').waitFor();
    await menu('one', 'Duplicate'), await row('one (copy)').waitFor();
  });
  await t.test('renames, pins, archives and restores', async () => {
    await menu('one (copy)', 'Rename');
    await page.fill('.session-title-input', 'Kept'), await page.keyboard.press('Enter');
    await menu('Kept', 'Pin'), await page.locator('#sessionList').getByText('Pinned').waitFor();
    await menu('one (fork)', 'Archive'), await page.getByText('Show 1 archived').dispatchEvent('click');
    await menu('one (fork)', 'Restore'), await row('one (fork)').and(page.locator(':not(.archived)')).waitFor();
  });
  await t.test('searches messages', async () => {
    await page.fill('#sessionSearch', 'umbrella'), await row('Kept').getByText('umbrella').waitFor();
    await page.fill('#sessionSearch', '');
  });
  await t.test('copies a link, exports, retitles, and says what it lacks', async () => {
    await menu('Kept', 'Copy'), await toast('copied');
    const [download] = await Promise.all([page.waitForEvent('download'), menu('Kept', 'Export')]);
    assert.match(await readFile(await download.path(), 'utf8'), /<h1>Kept<\/h1>/);
    await menu('one (fork)', 'Regenerate title'), await row('draw').waitFor();
    await menu('Kept', 'Share'), await toast('no public links');
    await menu('Kept', 'Move to project'), await page.getByText('No project', { exact: true }).dispatchEvent('click');
    await toast('no projects');
  });
  await t.test('stops, clears and deletes', async () => {
    const number = agent.requests.length + 1;
    await send('hang'), await shown(`answer ${number} from`).waitFor();
    await row('Kept').and(page.locator('.streaming')).waitFor();
    await menu('Kept', 'Stop'), await page.waitForFunction('!S.busy');
    await page.locator('#btnClearConvModal').dispatchEvent('click'), await page.click('#appDialogConfirm');
    await toast('cleared');
    await menu('one', 'Delete'), await page.click('#appDialogConfirm'), await toast('deleted');
    const { sessions } = await (await fetch(`${proxy.url}/api/sessions`)).json();
    assert.deepEqual(sessions.map(({ title }) => title), ['draw']);
  });
});
