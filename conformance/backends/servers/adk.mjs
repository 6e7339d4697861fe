// ADK's API server, with one app.
import { BaseLlm, FunctionTool, LlmAgent } from '@google/adk';
import { AdkApiServer } from '@google/adk-devtools';
import { announce, listenPort, play, tokens, tools } from './script.mjs';

function messageOf({ role, parts }) {
  const result = parts.find((part) => part.functionResponse)?.functionResponse;
  return result ? { role: 'tool', text: JSON.stringify(result.response) } : { role, text: parts.map((part) => (part.thought ? '' : part.text ?? '')).join('') };
}

// As Gemini does, it streams pieces and then gives the whole message.
class Model extends BaseLlm {
  async* generateContentAsync({ contents }, _stream, signal) {
    let thought = '', text = '';
    const calls = [];
    for await (const { think, say, call } of play(contents.map(messageOf), signal)) {
      if (call) {
        calls.push({ functionCall: call });
        continue;
      }
      thought += think ?? '';
      text += say ?? '';
      yield { partial: true, content: { role: 'model', parts: [think ? { text: think, thought: true } : { text: say }] } };
    }
    yield {
      content: { role: 'model', parts: [...[{ text: thought, thought: true }, { text }].filter((part) => part.text), ...calls] },
      usageMetadata: { promptTokenCount: tokens.input, candidatesTokenCount: tokens.output },
    };
  }
}

const harbour = new LlmAgent({
  name: 'harbour',
  model: new Model({ model: 'script' }),
  tools: Object.entries(tools).map(([name, { description, schema, run }]) => (
    new FunctionTool({ name, description, parameters: schema, execute: run, requireConfirmation: name === 'book' }))),
});

// The usual loader would bundle a folder of agents first.
const agentLoader = { listAgents: async () => ['harbour'], getAgentFile: async () => ({ load: async () => harbour, async [Symbol.asyncDispose]() {} }) };
const server = new AdkApiServer({ host: '127.0.0.1', port: listenPort, agentLoader });
await server.start();
announce(server.url);
