// Drives the console's Tables job in headless Chromium.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { fitsItsWidth, markup, phone, press, shows, startConsole, tabTo } from './lib/console.mjs';

const { open } = await startConsole();
const box = (page, name) => page.getByRole('textbox', { name });
const kinds = (page) => page.locator('#steps .event b'), verdicts = (page) => page.locator('#steps .pill');
const table = `dialect: acme
decode:
  - {frame: op, when: {phase: say}, emit: text, set: {text: $body}}
`;

test('a sample is drafted and explained, by keyboard on a phone', async (t) => {
  const page = await open(t, phone);
  await tabTo(page, 'Tables', 'Shift+Tab');
  await page.keyboard.press('Enter');
  await page.locator('#tables').waitFor();
  await tabTo(page, 'Sample recording');
  await page.keyboard.press('ArrowDown');
  await shows(kinds(page), ['text', 'text', 'tool.start', 'tool.end', 'text', 'text', 'usage', 'done']);
  await shows(page.locator('#tally'), ['7 of 7 frames matched']);
  await verdicts(page).first().press('Enter');
  assert.match(await box(page, 'Table').evaluate((area) => area.value.slice(area.selectionStart, area.selectionEnd)), /frame: chunk/);
  await shows(page.locator('#steps .related header b'), ['chunk', 'chunk', 'chunk', 'chunk']);
  assert.equal(await box(page, 'Table').evaluate((area) => area.scrollHeight - area.clientHeight), 0, 'the text box and its visible copy wrap alike');
  await fitsItsWidth(page);
});

test('events and rules follow the typing, and an added rule shadows none', async (t) => {
  const page = await open(t, { fragment: '#tables' });
  const frames = [JSON.stringify({ phase: 'say', body: markup }), '{"phase":"think"}', 'plain words', '{"phase":'];
  await box(page, 'Table').fill(table);
  await box(page, 'Recording').fill(frames.map((data) => `event: op\ndata: ${data}\n\n`).join(''));
  await shows(verdicts(page), ['rule at line 3', 'no rule', 'skipped', 'skipped']);
  await shows(page.locator('#steps pre'), frames);
  await page.getByText('Why no rule matches').first().click();
  await page.getByText('Line 3: phase is "think", not "say"').waitFor();
  assert.equal(await page.locator('#injected, img[src=x], body script').count(), 0);

  await box(page, 'Table').fill(table.replace('emit: text', 'emit: txet'));
  await page.getByRole('button', { name: /^Line 3: .*txet/ }).waitFor();
  await box(page, 'Table').fill(table.replace('emit: text', 'emit: reasoning'));
  await shows(kinds(page), ['reasoning', 'custom']);
  await page.getByRole('button', { name: 'Add a rule for it' }).first().click();
  await shows(verdicts(page), ['rule at line 4', 'rule at line 3', 'skipped', 'skipped']);
});

test('files are read as people save them, and a bad recording says what is wrong', async (t) => {
  const page = await open(t, { fragment: '#tables', expected: /status of 4(00|13)/ });
  const pick = (name, buffer) => page.getByLabel('Open file').setInputFiles({ name, mimeType: 'text/plain', buffer });
  const reply = (words) => `data: {"text":"${words}"}\r\n\r\ndata: {"type":"done"}\r\n\r\n`;
  for (const [words, save] of [['Günaydın to you all.', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')], ['Good evening to you all.', gzipSync]]) {
    await pick('harbour.sse', save(reply(words)));
    await shows(page.locator('#steps .event').first(), [`text text="${words}"`]);
  }
  const [download] = await Promise.all([page.waitForEvent('download'), press(page, 'Download')]);
  assert.equal(download.suggestedFilename(), 'harbour.yaml');

  await pick('long.sse', Buffer.from(reply('a'.repeat(1000)).repeat(300)));
  await page.getByText('larger than the limit of 256 KiB').waitFor();
  await box(page, 'Recording').fill('HTTP/1.1 403 Forbidden\n\nno');
  await page.getByText('record a reply that succeeds').waitFor();
});
