// CopilotKit's own core, in both of its transports, with dragoman as its runtime.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { after, describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { aguiCall, aguiRun, aguiText, startAgent } from './lib/agent.mjs';
import { startProxy } from './lib/proxy.mjs';

process.env.COPILOTKIT_TELEMETRY_DISABLED = 'true';
const { CopilotKitCore, ɵcreateThreadStore: createThreadStore } = await import('@copilotkit/core');

const backend = await startAgent();
const upstreams = ['main', 'rest', 'single'].map((name) => ({ name, dialect: 'agui', url: `${backend.url}/${name}` }));
const proxy = await startProxy({ config: { upstreams } });
after(() => (backend.stop(), proxy.stop()));

const answer = (text) => aguiRun([aguiText(randomUUID(), text)]);
const lines = (messages) => messages.flatMap(({ role, content, toolCalls = [] }) =>
  [...(content ? [`${role}: ${content}`] : []), ...toolCalls.map((call) => `call: ${call.function.name}`)]);
const heard = () => lines(backend.requests.at(-1).body.messages);
const askApproval = aguiRun([aguiText('m', 'First.')], { type: 'interrupt', interrupts: [{ id: 'i', reason: 'confirmation', message: 'Delete it?' }] });

async function until(condition) {
  for (const deadline = Date.now() + 60_000; !condition(); await sleep(5)) assert.ok(Date.now() < deadline, `never: ${condition}`);
}

for (const runtimeTransport of ['rest', 'single']) {
  // open is a page that has just loaded.
  async function open({ threadId = randomUUID(), agentId = 'default', ...options } = {}) {
    globalThis.window = {}; // core asks for the agents only in a browser
    const core = new CopilotKitCore({ runtimeUrl: `${proxy.url}/copilotkit`, runtimeTransport, ...options });
    delete globalThis.window;
    const errors = [];
    core.subscribe({ onError: ({ error }) => void errors.push(error.message) });
    await until(() => core.runtimeConnectionStatus === 'connected');
    const agent = Object.assign(core.getAgent(agentId), { threadId });
    const shown = () => (assert.deepEqual(errors, []), lines(agent.messages));
    const run = (more) => core.runAgent({ agent, ...more }).then(shown);
    return {
      core, agent, threadId, shown, run,
      say: (content) => (agent.addMessage({ id: randomUUID(), role: 'user', content }), run()),
      connect: () => core.connectAgent({ agent }).then(shown),
    };
  }

  describe(`the ${runtimeTransport} transport`, { timeout: 180_000 }, () => {
    test('each upstream is an agent, and default is the first', async () => {
      backend.play = (call) => answer(call.path)(call);
      const [first, named] = [await open(), await open({ agentId: 'main' })];
      assert.deepEqual(Object.keys(first.core.agents).sort(), ['default', 'main', 'rest', 'single']);
      assert.deepEqual([await first.connect(), await first.say('Who?'), await named.say('Who?')], [[], ...Array(2).fill(['user: Who?', 'assistant: /main'])]);
    });

    test('a reloaded page has its messages and state, and can regenerate and edit', async () => {
      backend.play = aguiRun([{ type: 'STATE_SNAPSHOT', snapshot: { n: 1 } }, aguiText('a', 'one')]);
      const first = await open();
      await first.say('1');
      backend.play = answer('two');
      const before = await first.say('2');
      const page = await open({ threadId: first.threadId });
      assert.deepEqual([await page.connect(), page.agent.state], [before, { n: 1 }]);
      for (const [content, reply] of [['2', 'again'], ['3', 'three']]) {
        backend.play = answer(reply);
        page.agent.setMessages([...page.agent.messages.slice(0, 2), { ...page.agent.messages[2], content }]);
        await page.run();
        assert.deepEqual(heard(), ['user: 1', 'assistant: one', `user: ${content}`]);
        assert.deepEqual(await page.connect(), [...heard(), `assistant: ${reply}`]);
      }
    });

    test("a page's tool that a reload interrupted runs afterwards", async () => {
      const tool = { name: 'paint', description: 'Paints', parameters: z.object({ colour: z.string() }) };
      backend.play = aguiRun([aguiCall('c', 'paint', { colour: 'teal' })]);
      const first = await open({ tools: [{ ...tool, handler: () => new Promise(() => {}) }] });
      void first.say('Paint');
      await until(() => first.shown().length === 2 && !first.agent.isRunning);
      backend.play = answer('Done.');
      const page = await open({ threadId: first.threadId, tools: [{ ...tool, reconnectBehavior: 'resume-pending', handler: async ({ colour }) => colour }] });
      await page.connect();
      await until(() => page.shown().length === 4 && !page.agent.isRunning);
      assert.deepEqual([heard(), page.shown()[3]], [['user: Paint', 'call: paint', 'tool: teal'], 'assistant: Done.']);
    });

    test('a question is text, also after a reload, and the next message answers it', async () => {
      backend.play = askApproval;
      const first = await open();
      const asked = ['user: Clean up', 'assistant: First.', 'assistant: Delete it?\n\nReply "yes" to approve.'];
      assert.deepEqual(await first.say('Clean up'), asked);
      const page = await open({ threadId: first.threadId });
      assert.deepEqual(await page.connect(), asked);
      backend.play = aguiRun([aguiText('m', 'Deleted.')]);
      assert.deepEqual(await page.say('yes'), [...asked, 'user: yes', 'assistant: Deleted.']);
      assert.equal(backend.requests.at(-1).body.resume[0].payload.approved, true);
    });

    test('a page that asks for interrupts gets them, also after a reload', async () => {
      backend.play = askApproval;
      const properties = { dragoman: { interrupts: true } };
      const first = await open({ properties });
      await first.say('Clean up');
      const page = await open({ threadId: first.threadId, properties });
      assert.deepEqual(await page.connect(), ['user: Clean up', 'assistant: First.']);
      const [{ id, message }] = page.agent.pendingInterrupts;
      backend.play = answer('Kept.');
      const shown = await page.run({ resume: [{ interruptId: id, status: 'resolved', payload: { approved: false } }] });
      assert.deepEqual([message, shown.at(-1), backend.requests.at(-1).body.resume[0].payload.approved], ['Delete it?', 'assistant: Kept.', false]);
    });

    test('a second tab joins a live run, and stops it for both', async () => {
      backend.play = aguiRun([aguiText('m', 'so far').slice(0, 2), ({ response }) => once(response, 'close')]);
      const first = await open();
      const running = first.say('go');
      await until(() => first.shown().length === 2);
      const tab = await open({ threadId: first.threadId });
      const joining = tab.connect();
      await until(() => tab.shown().length === 2);
      tab.core.stopAgent({ agent: tab.agent });
      assert.deepEqual(await Promise.all([running, joining]), Array(2).fill(['user: go', 'assistant: so far']));
    });

    test('threads are listed in pages, renamed, archived, restored and deleted', async (t) => {
      backend.play = (call) => answer('ok')(call);
      const agentId = runtimeTransport;
      const ids = [];
      let page;
      for (const text of ['a', 'b', 'c']) {
        page = await open({ agentId });
        await page.say(text);
        ids.push(page.threadId);
      }
      async function list(options) {
        const store = createThreadStore({ fetch: page.core.ɵruntimeFetch });
        store.start();
        t.after(() => store.stop());
        store.setContext({ runtimeUrl: page.core.runtimeUrl, headers: {}, agentId, ...options });
        await until(() => store.getState().threads.length);
        return Object.assign(store, { names: () => store.getState().threads.map(({ name, archived }) => name + (archived ? ' (archived)' : '')) });
      }
      const store = await list({ limit: 2 });
      assert.deepEqual(store.names(), ['c', 'b']);
      store.fetchNextPage();
      await until(() => store.names().length === 3);
      await store.renameThread(ids[0], 'first');
      await store.archiveThread(ids[1]);
      await store.deleteThread(ids[2]);
      assert.deepEqual([(await list()).names(), (await list({ includeArchived: true })).names().sort()], [['first'], ['b (archived)', 'first']]);
      await store.unarchiveThread(ids[1]);
      assert.deepEqual((await list()).names().sort(), ['b', 'first']);
    });

    if (runtimeTransport === 'rest') {
      test('a thread that is too large for one frame arrives whole', async () => {
        const first = await open();
        const texts = ['a', 'b', 'c', 'd'].map((letter) => letter.repeat(3 << 20));
        backend.play = aguiRun(texts.map((text) => aguiText(text[0], text)));
        await first.say('Write');
        const shown = (await (await open({ threadId: first.threadId })).connect()).join('');
        assert.ok(shown.replaceAll(/assistant: |\n/g, '') === `user: Write${texts.join('')}`, `got ${shown.length} characters`);
      });
    }
  });
}
