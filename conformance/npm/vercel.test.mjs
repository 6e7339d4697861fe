// The chat state machine behind useChat, with its default transport.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { after, before, test } from 'node:test';
import { AbstractChat, DefaultChatTransport, lastAssistantMessageIsCompleteWithApprovalResponses, validateUIMessages } from 'ai';
import { aguiCall, aguiResult, aguiRun, aguiText, startAgent } from './lib/agent.mjs';
import { startProxy } from './lib/proxy.mjs';

let agent, proxy;

before(async () => {
  agent = await startAgent();
  proxy = await startProxy({ args: ['--upstream', `agui=${agent.url}`] });
});

after(async () => {
  await proxy?.stop();
  agent.stop();
});

class Chat extends AbstractChat {
  constructor({ onChange = () => {}, ...options } = {}) {
    const state = {
      status: 'ready',
      messages: [],
      pushMessage: (message) => state.replaceMessage(state.messages.length, message),
      popMessage: () => state.messages.pop(),
      replaceMessage: (index, message) => {
        state.messages = state.messages.toSpliced(index, 1, structuredClone(message));
        onChange(message);
      },
      snapshot: structuredClone,
    };
    super({ transport: new DefaultChatTransport({ api: `${proxy.url}/api/chat` }), state, ...options });
  }
}

function signal() {
  let raise;
  return Object.assign(new Promise((resolve) => (raise = resolve)), { raise });
}

const shown = (message) => message.parts.filter((p) => !p.type.startsWith('data-')).map((p) => p.text ?? `${p.toolName}:${p.state}`);
const lastInput = () => agent.requests.at(-1).body;
const interrupt = { type: 'interrupt', interrupts: [{ id: 'i1', reason: 'tool_call', toolCallId: 't1', message: 'Delete it?' }] };

test('a turn has text, reasoning, tools and data', async () => {
  agent.play = aguiRun([
    { type: 'REASONING_MESSAGE_CHUNK', messageId: 'r1', delta: 'Hm.' },
    aguiText('m1', 'Look', 'ing.'), aguiCall('t1', 'weather', { city: 'Oslo' }), aguiResult('t1', 'rain'),
    { type: 'CUSTOM', name: 'map', value: { zoom: 3 } }, aguiText('m2', 'Rain ☔'),
  ]);
  const chat = new Chat({ onToolCall: () => assert.fail('the client was asked to run a tool') });
  await chat.sendMessage({ text: 'Weather?' });
  assert.ifError(chat.error);
  assert.deepEqual(shown(chat.lastMessage), ['Hm.', 'Looking.', 'weather:output-available', 'Rain ☔']);
  const part = (type) => chat.lastMessage.parts.find((p) => p.type === type);
  assert.deepEqual([part('dynamic-tool').input, part('dynamic-tool').output, part('data-map').data], [{ city: 'Oslo' }, 'rain', { zoom: 3 }]);
  await validateUIMessages({ messages: chat.messages });

  agent.play = aguiRun([aguiText('m3', 'Yes.')]);
  await chat.sendMessage({ text: 'Sure?', files: [{ type: 'file', mediaType: 'image/png', url: 'data:image/png;base64,iVBORw==' }] });
  assert.deepEqual(lastInput().messages.map((m) => m.role).filter((role) => role !== 'reasoning'), ['user', 'assistant', 'tool', 'assistant', 'user']);
  assert.match(JSON.stringify(lastInput().messages.at(-1)), /iVBORw==/);
});

test('regenerate takes the old answer back', async () => {
  const chat = new Chat();
  agent.play = aguiRun([aguiText('m1', 'First.')]);
  await chat.sendMessage({ text: 'Pick' });
  agent.play = aguiRun([aguiText('m1', 'Second.')]);
  await chat.regenerate();
  assert.deepEqual(chat.messages.map(shown), [['Pick'], ['Second.']]);
  assert.deepEqual(lastInput().messages.map((m) => m.content), ['Pick']);
});

for (const approved of [true, false]) {
  test(`a tool approval of ${approved} continues the message`, async () => {
    agent.play = aguiRun([aguiCall('t1', 'remove', {})], interrupt);
    let finished = signal();
    const chat = new Chat({ sendAutomaticallyWhen: lastAssistantMessageIsCompleteWithApprovalResponses, onFinish: () => finished.raise() });
    await chat.sendMessage({ text: 'Clean up' });
    const { approval } = chat.lastMessage.parts.find((p) => p.state === 'approval-requested');
    agent.play = aguiRun([approved ? aguiResult('t1', 'gone') : [], aguiText('m2', 'Done.')]);
    finished = signal();
    await chat.addToolApprovalResponse({ id: approval.id, approved });
    await finished;
    assert.ifError(chat.error);
    assert.equal(chat.messages.length, 2);
    assert.deepEqual([shown(chat.lastMessage)[0], shown(chat.lastMessage).at(-1)], [approved ? 'remove:output-available' : 'remove:output-denied', 'Done.']);
    assert.equal(lastInput().resume[0].interruptId, 'i1');
    await validateUIMessages({ messages: chat.messages });
  });
}

test('the next message answers a prompt too', async () => {
  agent.play = aguiRun([aguiCall('t1', 'remove', {})], interrupt);
  const chat = new Chat();
  await chat.sendMessage({ text: 'Clean up' });
  assert.match(shown(chat.lastMessage).at(-1), /^Delete it\?/);
  agent.play = aguiRun([aguiResult('t1', 'gone'), aguiText('m2', 'Done.')]);
  await chat.sendMessage({ text: 'yes' });
  assert.ifError(chat.error);
  assert.deepEqual(shown(chat.messages[3]), ['remove:output-available', 'Done.']);
});

test('another page resumes a live run, and finds nothing afterwards', async () => {
  const [began, resumed] = [signal(), signal()];
  const [start, half, rest, end] = aguiText('m1', 'Half', ' and half');
  agent.play = aguiRun([start, half, () => resumed, rest, end]);
  const onHalf = (seen) => (message) => shown(message).includes('Half') && seen.raise();
  const first = new Chat({ id: 'a chat/1', onChange: onHalf(began) });
  const sending = first.sendMessage({ text: 'Go' });
  await began;
  const second = new Chat({ id: first.id, onChange: onHalf(resumed) });
  await Promise.all([second.resumeStream(), sending]);
  assert.deepEqual(shown(second.lastMessage), ['Half and half']);
  assert.deepEqual(second.lastMessage, first.lastMessage);
  assert.equal(await new DefaultChatTransport({ api: `${proxy.url}/api/chat` }).reconnectToStream({ chatId: first.id }), null);
});

test('stop reaches the agent', async () => {
  const [began, closed] = [signal(), signal()];
  agent.play = aguiRun([aguiText('m1', 'Endless'), ({ response }) => once(response, 'close').then(closed.raise)]);
  const chat = new Chat({ onChange: (message) => shown(message).includes('Endless') && began.raise() });
  const sending = chat.sendMessage({ text: 'Go' });
  await began;
  await Promise.all([chat.stop(), sending, closed]);
  assert.equal(chat.status, 'ready');
});

test('a failed run is the error of the chat, which keeps its text', async () => {
  agent.play = aguiRun([aguiText('m1', 'So far'), { type: 'RUN_ERROR', message: 'out of ink' }]);
  const chat = new Chat();
  await chat.sendMessage({ text: 'Write' });
  assert.deepEqual([chat.status, chat.error.message, shown(chat.lastMessage)], ['error', 'out of ink', ['So far']]);
});
