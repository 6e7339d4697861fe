// Drives the console's Chat job in headless Chromium.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { ended, fitsItsWidth, focused, hang, markup, messageBox, phone, press, reaches, send, shows, startConsole, tabTo } from './lib/console.mjs';

const document = `# Ferries
Take the **09:10**, or *wait* for \`snake_case_name\` and 2 * 3 * 4.

1. Buy a ticket
   - at the [pier](https://example.com/pier)
2. Board

| Pier | Fare |
|---|--:|
| Kadıköy | 38 |

\`\`\`sh
echo "<b>**as typed**</b>"
\`\`\`
> ${markup}

[run](javascript:document.title=1) [data](data:text/html,x) [here](/console/logout) ![map](https://example.com/map.png)`;

const { open, start } = await startConsole({
  streams: {
    'A whole document in Markdown': [[{ body: document }, 'chunk']],
    hang: [[{ body: 'Working' }, 'chunk'], hang],
  },
  upstreams: [{ name: 'coder', dialect: 'acp', command: [process.execPath, fileURLToPath(new URL('lib/acp-editor.mjs', import.meta.url))] }],
});

// Several of these wait on the demo's pace. Those that read the list of conversations have a user of their own.
describe('chat', { concurrency: 2 }, () => {
  test('earlier turns stay, also after a reload, and are found, renamed and deleted', async (t) => {
    const page = await open(t, { user: 'bob' });
    await (await start('bob', { message: 'Another matter' })).ended();
    await send(page, 'acme', 'First words');
    await ended(page);
    await send(page, 'agui', 'Show tools');
    await ended(page);
    for (const again of [false, true]) {
      if (again) await page.reload();
      await shows(page.locator('.turn .user p'), ['First words', 'Show tools']);
      await shows(page.locator('.turn .tool summary :is(b, .pill)'), ['search_ferries', 'ok', 'get_fares', 'failed', 'get_fares', 'ok']);
    }
    const titles = page.locator('#conversations a > span');
    await shows(titles, ['First words', 'Another matter']);
    await page.getByRole('searchbox').fill('cached fares');
    await shows(titles, ['First words']);
    await press(page, 'Rename');
    await page.keyboard.insertText(markup.slice(0, 60));
    await page.keyboard.press('Enter');
    await shows(page.locator('#title').or(titles), [markup.slice(0, 60), markup.slice(0, 60)]);
    await press(page, 'Delete');
    await press(page.getByRole('dialog'), 'Delete');
    await page.getByText('No title or message has these words.').waitFor();
    await shows(page.locator('.turn'), []);
  });

  test('Markdown is drawn, in whatever pieces it comes, and nothing in it runs or loads', async (t) => {
    const page = await open(t, phone);
    const text = (await send(page, 'acme', 'A whole document in Markdown')).locator('.text');
    await ended(page);
    await shows(text.locator('h3, strong, em, p > code, ol ul li, td, pre, blockquote'),
      ['Ferries', '09:10', 'wait', 'snake_case_name', 'at the pier', 'Kadıköy', '38', 'echo "<b>**as typed**</b>"', markup]);
    assert.deepEqual(await text.locator('a').evaluateAll((links) => links.map((link) => link.href)), ['https://example.com/pier', 'https://example.com/map.png']);
    assert.equal(await page.locator('#injected, .turn img, body script').count(), 0);
    await fitsItsWidth(page);
    const drawn = await page.evaluate(async (document) => {
      const { Markdown } = await import(new URL('console/static/thread/markdown.js', location));
      return [1, 2, 3, 7].map((size) => {
        const growing = new Markdown();
        for (let at = 0; at < document.length; at += size) growing.append(document.slice(at, at + size)), growing.draw();
        return growing.node.innerHTML;
      });
    }, document);
    assert.deepEqual(new Set(drawn), new Set([await text.innerHTML()]));
  });

  test('a turn whose log is gone is drawn from its messages', async (t) => {
    const run = await start('alice', { message: 'Show tools', upstream: 'agui' });
    await run.ended();
    const page = await open(t, { expected: /status of 404/ });
    await page.route('**/api/stream?*', (route) => route.fulfill({ status: 404, json: { error: { message: 'expired' } } }));
    await page.goto(`${page.url()}#session=${run.session}`);
    await page.getByText('Ferries leave at 09:10').waitFor();
    await page.getByText('Wire view of this turn').waitFor({ state: 'detached' });
    await shows(page.locator('.tool summary :is(b, .pill)'), ['search_ferries', 'ok', 'get_fares', 'failed', 'get_fares', 'ok']);
  });

  for (const [choice, verdict, reply] of [['Approve', 'Approved', 'You approved'], ['Deny', 'Denied', 'You did not approve']]) {
    test(`${choice} with a comment says "${verdict}", and Enter does neither`, async (t) => {
      const page = await open(t);
      const turn = await send(page, 'koder', 'approval');
      await page.locator('#question').getByText('Delete the build cache?').waitFor();
      await messageBox(page).fill('as we agreed');
      await messageBox(page).press('Enter');
      await page.getByRole('alert').getByText('waits for Approve or Deny').waitFor();
      await press(page, choice);
      await turn.getByText(reply).waitFor();
      await ended(page);
      await page.reload();
      await shows(turn.locator('.user:has(.pill) > *'), [verdict, 'as we agreed']);
    });
  }

  test('text that is typed while a question is open answers it', async (t) => {
    const page = await open(t);
    const turn = await send(page, 'hermes', 'question');
    await page.getByRole('button', { name: 'Greek' }).waitFor();
    await messageBox(page).fill('Ladino');
    await messageBox(page).press('Enter');
    await turn.getByText(/You chose .Ladino/).waitFor();
    await shows(turn.locator('.user header:not(:empty)'), ['Answered']);
  });

  test('a steer says whether it was delivered, and a double click on Cancel keeps the draft', async (t) => {
    const page = await open(t);
    const steer = async (turn, text) => {
      await turn.locator('.text').waitFor();
      await messageBox(page).fill(text);
      await press(page, 'Steer');
      await page.locator('#composer:not([aria-busy])').waitFor();
    };
    await steer(await send(page, 'hermes', 'Be slow'), 'go left');
    await press(page, 'Cancel run');
    await ended(page);
    await steer(await send(page, 'acme', 'hang'), 'go right');
    await shows(page.locator('.user .pill'), ['sent', 'not delivered yet']);

    await messageBox(page).fill('a draft');
    const { x, y, width, height } = await page.locator('#cancel').boundingBox();
    await page.mouse.click(x + width / 2, y + height / 2);
    await reaches(page, 'cancelled');
    await page.mouse.down({ clickCount: 2 });
    await page.mouse.up({ clickCount: 2 });
    await page.keyboard.press('Enter');
    assert.equal(await messageBox(page).inputValue(), 'a draft');
    await shows(page.locator('.user .pill'), ['sent', 'not delivered']);
  });

  test("an ACP agent's plan is updated in place, and its change is a diff", async (t) => {
    const page = await open(t);
    const turn = await send(page, 'coder', 'Fix the timeout');
    const change = ['- timeout = 5', '+ timeout = 30'];
    await shows(page.locator('#question :is(del, ins)'), change);
    await shows(turn.locator('.plan .pill'), ['in progress', 'pending']);
    await press(page, 'Approve');
    await shows(turn.locator('.tool :is(del, ins)'), change);
    await shows(turn.locator('.plan .pill'), ['completed', 'completed']);
  });

  test('the keyboard alone picks an agent, asks, answers and comes back', async (t) => {
    const page = await open(t, { user: 'olga' });
    await tabTo(page, 'Agent');
    await page.keyboard.type('agui');
    await tabTo(page, 'Message', 'Shift+Tab');
    await page.keyboard.type('question\n');
    await page.getByRole('status').filter({ hasText: 'The agent asks' }).waitFor({ state: 'attached' });
    await tabTo(page, 'Greek', 'Shift+Tab');
    await page.keyboard.press('Enter');
    await reaches(page, 'done');
    assert.equal(await focused(page), 'Message');

    await page.locator('#conversations time').waitFor();
    await tabTo(page, 'New conversation', 'Shift+Tab');
    await page.keyboard.press('Enter');
    await page.locator('#welcome').waitFor();
    await tabTo(page, await page.locator('#conversations a').textContent(), 'Shift+Tab');
    await page.keyboard.press('Enter');
    await page.getByText(/You chose .Greek/).waitFor();
    await page.keyboard.press('/');
    assert.equal(await focused(page), 'Message');
  });
});
