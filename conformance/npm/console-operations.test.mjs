// Drives the console's Operations job in headless Chromium.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fitsItsWidth, hang, markup, phone, press, shows, startConsole, tabTo } from './lib/console.mjs';
import { startAgent } from './lib/agent.mjs';

const broken = await startAgent(({ response }) => response.writeHead(500));
const { open, start, front } = await startConsole({
  streams: {
    used: [[{ body: 'Hi' }, 'chunk'], [{ input: 1200, output: 300, cost: 0.25 }, 'used']],
    fail: [[{ why: markup }, 'fail']],
    hang: [[{ body: 'Working' }, 'chunk'], hang],
  },
  upstreams: [{ name: 'payroll', dialect: 'agui', url: broken.url }],
});
for (const [user, message, upstream] of [['alice', 'used'], ['bob', 'used'], ['bob', 'used'], ['alice', 'fail'], ['bob', 'hi', 'payroll']]) {
  await (await start(user, { message, upstream })).ended();
}
broken.stop();

test('an operator sees health, failures and usage, on a phone too', async (t) => {
  const page = await open(t, { ...phone, user: 'olga' });
  await page.getByRole('link', { name: 'Operations' }).click();
  await shows(page.locator('#health .failing b'), ['payroll']);
  assert.match(await page.locator('#health .failing').textContent(), /500/);
  await shows(page.locator('.chart b'), ['5', '4.5K', '$0.75']);
  const drawn = await page.locator('.chart:first-child .bars i').evaluateAll((bars) => bars.map((bar) => parseFloat(bar.style.height)));
  assert.equal(drawn.length, 7);
  assert.equal(Math.round(drawn.reduce((sum, height) => sum + height) * (await page.locator('.scale span').first().textContent()) / 100), 5);
  await page.getByRole('radio', { name: 'User' }).check();
  await shows(page.locator('#totals td'), ['acme/bob', '3', '2,400', '600', '$0.50', 'acme/alice', '2', '1,200', '300', '$0.25']);

  await page.getByRole('radio', { name: 'Failed' }).check();
  await shows(page.locator('#runs [data-label=User]'), ['acme/bob', 'acme/alice']);
  await page.getByLabel('Runs of').selectOption('acme');
  await shows(page.locator('#runs [data-label=User]'), ['acme/alice']);
  assert.ok((await page.locator('#runs td.reason').textContent()).includes(markup));
  await fitsItsWidth(page);
});

test("behind a path prefix, the keyboard cancels another user's run", async (t) => {
  const run = await start('bob', { message: 'hang' });
  const page = await open(t, { base: (await front(t)).base, user: 'olga', fragment: '#operations' });
  await page.locator('#runs').getByText(run.id).waitFor();
  await tabTo(page, `Cancel run ${run.id}`);
  await page.keyboard.press('Enter');
  await press(page.getByRole('dialog'), 'Cancel run');
  await page.getByText('No run is live.').waitFor();
  assert.match(await run.ended(), /"kind":"cancelled"/);
});

test('another user is not offered the job, and its link says why', async (t) => {
  const page = await open(t, { fragment: '#operations' });
  await page.getByRole('alert').getByText('operator').waitFor();
  assert.equal(await page.getByRole('link', { name: 'Operations' }).count(), 0);
  assert.equal(await page.locator('#operations section:visible').count(), 0);
});
