// What the console's jobs have in common, in headless Chromium: signing in, tabs, outages and themes.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ended, hang, messageBox, phone, press, reaches, send, shows, startConsole, tokenOf } from './lib/console.mjs';

const { proxy, open, start, front } = await startConsole({ streams: { hang: [[{ body: 'Working' }, 'chunk'], hang] } });
const unauthorized = /status of 401/;

async function anotherTab(page, fragment = '') {
  const tab = await page.context().newPage();
  await tab.goto(`${proxy.url}/console${fragment}`);
  return tab;
}

test('a wrong token is called that, and a pasted one may end in a space', async (t) => {
  const page = await open(t, { user: '', expected: unauthorized });
  await page.locator('#secret:focus').waitFor();
  await page.keyboard.type('wrong\n');
  await shows(page.getByRole('alert'), ['This is no token or password that the proxy accepts']);
  await page.keyboard.press('ControlOrMeta+a');
  await page.keyboard.type(`${tokenOf('alice')} \n`);
  await page.getByText('alice · acme').waitFor();
});

test('signing out in one tab ends the others, and leaves nothing in them', async (t) => {
  const { session } = await start('alice', { message: 'A private matter' });
  const page = await open(t, { expected: unauthorized }), other = await anotherTab(page, `#session=${session}`);
  await other.locator('.turn').waitFor();
  await press(page, 'Sign out');
  await page.getByLabel('Token or password').waitFor();
  await other.getByText('You are signed out').waitFor();
  assert.doesNotMatch(await other.content(), /private matter/);
});

test('a tab does not act as the next user who signs in', async (t) => {
  const page = await open(t, { expected: unauthorized });
  await page.route(/api\/(setup|conversations)/, () => {}); // so that the page cannot notice by itself
  await messageBox(page).fill('Typed by alice');
  await page.context().request.post(`${proxy.url}/console/login`, { data: { secret: tokenOf('bob') } });
  await page.keyboard.press('Enter');
  await page.getByText('You are signed out').waitFor();
  assert.deepEqual(await (await page.context().request.get(`${proxy.url}/console/api/runs`)).json(), []);
});

test('with seven tabs on live runs, each is kept up to date and its controls work', async (t) => {
  const page = await open(t), tabs = [];
  for (let n = 0; n < 7; n++) {
    tabs.push(await anotherTab(page, `#run=${(await start('alice', { message: 'hang' })).id}`));
    await tabs[n].locator('[data-dialect=koder] .text').waitFor();
  }
  // A click from a script is no use of the tab, which so learns of the ending without a stream.
  for (const tab of tabs) await tab.locator('#cancel').dispatchEvent('click');
  for (const tab of tabs) await reaches(tab, 'cancelled');
});

test('behind a path prefix, an outage is shown while it lasts, and the run resumes without a gap or a repeat', async (t) => {
  const before = await front(t), page = await open(t, { base: before.base, expected: /net::ERR_/ });
  const turn = await send(page, 'agui', 'approval');
  await reaches(page, 'asking');
  before.down = true;
  before.cut();
  await messageBox(page).fill('a comment');
  await press(page, 'Approve');
  await page.locator('#outage').waitFor();
  await page.locator('#composer:not([aria-busy])').waitFor();
  assert.equal(await messageBox(page).inputValue(), 'a comment');
  before.down = false;
  await page.locator('#outage').waitFor({ state: 'hidden' });
  assert.equal(await page.getByRole('alert').innerText(), '');
  await press(page, 'Approve');
  await ended(page);
  await shows(turn.locator('.text'), ['The build cache is stale, and clearing it needs your approval.', 'You approved, so the cache is gone.']);
});

test('a link to an unknown run says so, and the theme can be chosen', async (t) => {
  const page = await open(t, { ...phone, fragment: '#run=gone', expected: /status of 404/ });
  const red = () => page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)));
  await page.getByRole('alert').filter({ hasText: 'run' }).waitFor();
  assert.ok((await red()) < 64);
  await press(page, 'Theme: auto');
  assert.ok((await red()) > 192);
});
