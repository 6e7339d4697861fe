// Drives the console's wire view in headless Chromium.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ended, fitsItsWidth, hang, markup, phone, press, send, shows, startConsole, tabTo, tokenOf } from './lib/console.mjs';

const longRun = 10_000;
const progress = [{ phase: 'progress', ref: 'a' }, 'op'];
const { proxy, serve, open, start } = await startConsole({
  streams: {
    markup: [[{ body: markup }, 'chunk'], [{ phase: 'begin', ref: 'a', name: markup }, 'op'], [{ type: markup }, 'odd']],
    odd: [[{ body: 'Hi' }, 'chunk'], [{ phase: 'begin', ref: 'a', name: 'search' }, 'op'], progress, progress, [{ type: '$odd: one' }], ['[PING]'], ['{"cut":', 'note']],
    child: [[{ name: 'archivist' }, 'child'], hang],
    long: Array.from({ length: longRun }, (_, n) => [{ body: `w${n} ` }, 'chunk']),
  },
});

const within = (page, dialect, selector) => page.locator(`[data-dialect=${dialect}] ${selector}`);
const whole = (page) => page.locator('#wire[aria-busy=false]').waitFor();
const toWire = (page) => page.getByRole('link', { name: 'Wire view', exact: true }).click();

async function everyChatShows(page, selector, expected) {
  for (const dialect of ['agui', 'hermes', 'kdcube', 'koder']) await shows(within(page, dialect, `.preview ${selector}`), expected);
}

async function wireOf(page, message) {
  await send(page, 'acme', message);
  await toWire(page);
  await whole(page);
}

test('one click shows a turn in four dialects, and the keyboard inspects its frames', async (t) => {
  const page = await open(t);
  await send(page, 'koder', 'Show children');
  await toWire(page);
  await whole(page);
  await everyChatShows(page, '.child .text', ['The treaty was signed in 1699.', 'Its text is in Latin and Ottoman Turkish.']);
  await everyChatShows(page, '.child .tool summary :is(b, .pill)', ['search_archive', 'ok', 'read_scan', 'ok']);
  await everyChatShows(page, '.status', ['done']);

  await tabTo(page, 'Koder frames');
  await page.keyboard.press('End');
  assert.equal(await page.locator('#event-kind').textContent(), 'done');
  assert.match(await page.locator('#event-rule').textContent(), /^Decoded by \S*koder\.yaml:\d+/);
  assert.match(await page.locator('#frame-rule').textContent(), /^Encoded by \S*koder\.yaml:\d+/);
  await within(page, 'hermes', '.row.related').filter({ hasText: 'stream_end' }).waitFor();
  await page.keyboard.press('Escape');
  await page.locator('#inspector').waitFor({ state: 'hidden' });
});

test('after a cancel, no child is still running', async (t) => {
  const page = await open(t, { fragment: `#run=${(await start('alice', { message: 'child' })).id}` });
  await everyChatShows(page, '.child > summary .pill', ['running']);
  await press(page, 'Cancel run');
  await everyChatShows(page, '.child > summary .pill', ['cancelled']);
  await shows(page.locator('.turn .child > summary .pill'), ['cancelled']);
});

test("a link opens another client's run, whose markup stays text, one dialect at a time on a phone", async (t) => {
  const headers = { authorization: `Bearer ${tokenOf('alice')}`, 'content-type': 'application/json' }, run = 'a/b #&é';
  const body = JSON.stringify({ threadId: 'theirs', runId: run, messages: [{ id: 'm', role: 'user', content: 'markup' }] });
  await (await fetch(`${proxy.url}/chat/agui/stream`, { method: 'POST', headers, body })).text();
  const page = await open(t, { ...phone, fragment: `#${new URLSearchParams({ run })}` });
  await whole(page);
  assert.match(await page.locator('#facts').textContent(), /^agui → acme .* run a\/b #&é$/);
  await everyChatShows(page, ':is(.text, .tool b)', [markup, markup]);
  await page.getByRole('radio', { name: 'Hermes' }).check();
  await shows(page.locator('.column:visible h3'), ['Hermes']);
  await fitsItsWidth(page);
  await within(page, 'hermes', '.row').filter({ hasText: 'onerror' }).first().click();
  await press(page, 'Unmatched 1');
  await page.locator('.miss').filter({ hasText: 'onerror' }).waitFor();
  assert.equal(await page.locator('#injected, img[src=x], body script').count(), 0);
});

test('suggested rules take their own frames and shadow none, and skipped frames are listed', async (t) => {
  const page = await open(t, { user: 'olga', permissions: ['clipboard-read', 'clipboard-write'] });
  await wireOf(page, 'odd');
  await press(page, 'Unmatched 5');
  await shows(page.locator('.miss:has-text("skipped:") pre:first-of-type'), ['[PING]', '{"cut":']);
  const overlays = [];
  for (const sort of await page.locator('.miss:has(button)').all()) {
    await press(sort, 'Copy rule');
    await sort.getByRole('button', { name: 'Copied' }).waitFor();
    overlays.push(await page.evaluate(() => navigator.clipboard.readText()));
  }
  assert.match(overlays[0], /frame: op, when: \{phase: progress\}/);

  const again = await open(t, { base: (await serve(...overlays)).url });
  await wireOf(again, 'odd');
  await shows(within(again, 'agui', ':is(.tool, .note) b'), ['search', 'op', 'op', '$odd: one', 'message']);
  await press(again, 'Unmatched 1');
  await again.getByText('skipped 1 frame of plain text or malformed JSON, which only operators may see').waitFor();
  assert.equal(await again.locator('.miss').count(), 0);
});

test('tens of thousands of frames make few elements, and none is lost', async (t) => {
  const page = await open(t);
  await wireOf(page, 'long');
  await ended(page);
  await everyChatShows(page, '.text', [Array.from({ length: longRun }, (_, n) => `w${n}`).join(' ')]);
  await within(page, 'hermes', '.frames').press('Home');
  await within(page, 'hermes', `.row.selected[aria-posinset="1"][aria-setsize="${longRun + 2}"]`).waitFor();
  assert.ok((await page.locator('*').count()) < 2000);
});
