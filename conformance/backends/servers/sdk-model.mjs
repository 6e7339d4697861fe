// The script as a model of the AI SDK, which Mastra takes too.
import { play, tokens } from './script.mjs';

const textOf = (content) => (typeof content === 'string' ? content
  : content.map((part) => (part.type === 'text' ? part.text : part.type === 'tool-result' ? JSON.stringify(part.output.value ?? part.output.type) : '')).join(''));

async function* chunks(prompt, signal) {
  let open, finish = 'stop';
  function* enter(kind) {
    if (open === kind) return;
    if (open) yield { type: `${open}-end`, id: open };
    if ((open = kind)) yield { type: `${kind}-start`, id: kind };
  }
  yield { type: 'stream-start', warnings: [] };
  try {
    for await (const { think, say, call } of play(prompt.map(({ role, content }) => ({ role, text: textOf(content) })), signal)) {
      yield* enter(think ? 'reasoning' : say && 'text');
      if (call) {
        const input = JSON.stringify(call.args);
        finish = 'tool-calls';
        yield { type: 'tool-input-start', id: call.id, toolName: call.name };
        yield* [input.slice(0, 5), input.slice(5)].map((delta) => ({ type: 'tool-input-delta', id: call.id, delta }));
        yield* [{ type: 'tool-input-end', id: call.id }, { type: 'tool-call', toolCallId: call.id, toolName: call.name, input }];
      } else {
        yield { type: `${open}-delta`, id: open, delta: think ?? say };
      }
    }
  } catch (error) {
    finish = 'error';
    yield { type: 'error', error };
  }
  yield* enter(undefined);
  yield { type: 'finish', finishReason: { unified: finish, raw: finish }, usage: { inputTokens: { total: tokens.input }, outputTokens: { total: tokens.output } } };
}

export const model = {
  specificationVersion: 'v3',
  provider: 'script',
  modelId: 'script',
  supportedUrls: {},
  doStream: async ({ prompt, abortSignal }) => ({ stream: ReadableStream.from(chunks(prompt, abortSignal)) }),
};
