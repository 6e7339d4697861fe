// Drives the pages in examples/ in Chromium, against the demo. Each needs "npm install" in its folder first.
// SCREENSHOTS names a folder for a picture of each.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { extname, join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { launchChromium } from './lib/browser.mjs';
import { startProxy } from './lib/proxy.mjs';

const examples = {
  usechat: {
    asked: 'article.user p',
    edit: (page) => page.getByRole('button', { name: 'Edit' }).last().click(),
    approve: (page) => page.getByRole('button', { name: 'Approve' }).click(),
  },
  copilotkit: {
    // Its page rests on hundreds of packages that no version here pins. copilotkit.test.mjs has its client.
    skip: !process.env.COPILOTKIT_PAGE && 'COPILOTKIT_PAGE is not set',
    asked: '[data-testid=copilot-user-message]',
    async edit(page) {
      await page.getByTestId('copilot-user-message').last().hover();
      await page.getByTestId('copilot-edit-button').last().click();
    },
    approve: (page) => say(page, 'yes'),
  },
};

const types = { '.html': 'text/html', '.js': 'text/javascript', '.css': 'text/css' };
let browser;
before(async () => (browser = await launchChromium()));
after(() => browser?.close());

// serveExample builds a page, and serves it beside a demo whose address takes the place of the usual one.
async function serveExample(t, name) {
  const folder = fileURLToPath(new URL(`../../examples/${name}`, import.meta.url));
  await promisify(execFile)('npm', ['run', 'build'], { cwd: folder });
  const server = createServer(async (request, response) => {
    const path = new URL(request.url, origin).pathname.replace(/^\/$/, '/index.html');
    const file = await readFile(join(folder, path)).catch(() => undefined);
    response.writeHead(file ? 200 : 404, { 'Content-Type': types[extname(path)] ?? 'application/octet-stream' });
    response.end(path === '/dist/app.js' ? String(file).replace('http://127.0.0.1:8080', proxy.url) : file);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.after(() => server.close().closeAllConnections());
  const origin = `http://127.0.0.1:${server.address().port}`;
  const proxy = await startProxy({ args: ['--demo', '--origin', origin] });
  t.after(proxy.stop);
  return origin;
}

// settled waits for a text, and then for the end of its run.
async function settled(page, text) {
  await page.locator('main').getByText(text).first().waitFor();
  await page.locator('main[aria-busy=false]').waitFor();
}

async function say(page, text) {
  await page.getByRole('textbox').fill(text);
  await page.getByRole('textbox').press('Enter');
}

describe('the example pages', { concurrency: true }, () => {
  for (const [name, example] of Object.entries(examples)) {
    test(`${name}: chat, reload, edit, approve and the page's tool`, { skip: example.skip }, async (t) => {
      const origin = await serveExample(t, name);
      const page = await browser.newPage({ viewport: { width: 1100, height: 1100 } });
      const errors = [];
      page.setDefaultTimeout(90_000);
      page.on('pageerror', (error) => errors.push(error.message));
      await page.route((url) => url.hostname !== '127.0.0.1', (route) => route.abort());
      const asked = async () => (await page.locator(example.asked).allInnerTexts()).map((text) => text.trim());
      const background = () => page.evaluate(() => document.body.style.background);

      try {
        const connected = page.waitForResponse(/\/(connect|stream)$/);
        await page.goto(origin);
        await connected;
        await page.locator('main[aria-busy=false]').waitFor();
        await say(page, 'Hello');
        await settled(page, 'You said “Hello”');
        await page.getByRole('link', { name: 'Hello' }).waitFor();
        await say(page, 'paint it gold');
        await settled(page, 'told me “the page is gold”');
        assert.equal(await background(), 'gold');

        await page.reload();
        await settled(page, 'told me “the page is gold”');
        assert.deepEqual([await asked(), await background()], [['Hello', 'paint it gold'], ''], 'the history shows, and its tool does not run again');

        page.once('dialog', (dialog) => dialog.accept('paint it pink'));
        await example.edit(page);
        await settled(page, 'told me “the page is pink”');
        assert.equal(await background(), 'pink');

        await say(page, 'approval');
        await settled(page, 'Delete the build cache?');
        await page.reload();
        await settled(page, 'Delete the build cache?');
        assert.deepEqual(await asked(), ['Hello', 'paint it pink', 'approval']);
        await example.approve(page);
        await settled(page, 'You approved, so the cache is gone.');
        assert.doesNotMatch(await page.locator('main').innerText(), /is gold/);
        assert.deepEqual([errors, await page.getByRole('alert').allInnerTexts()], [[], []]);
      } finally {
        if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`) });
      }
    });
  }
});
