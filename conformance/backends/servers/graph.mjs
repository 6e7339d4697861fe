// The graph that langgraph.mjs serves: a model and its tools in a loop.
import { BaseChatModel } from '@langchain/core/language_models/chat_models';
import { AIMessageChunk } from '@langchain/core/messages';
import { ChatGenerationChunk } from '@langchain/core/outputs';
import { tool } from '@langchain/core/tools';
import { MessagesAnnotation, START, StateGraph, interrupt } from '@langchain/langgraph';
import { ToolNode, toolsCondition } from '@langchain/langgraph/prebuilt';
import { play, tokens, tools } from './script.mjs';

async function* chunks(messages, signal) {
  for await (const { think, say, call } of play(messages.map((message) => ({ role: message.type, text: message.text })), signal)) {
    if (call) {
      const args = JSON.stringify(call.args);
      yield { content: '', tool_call_chunks: [{ index: 0, id: call.id, name: call.name, args: args.slice(0, 5) }] };
      yield { content: '', tool_call_chunks: [{ index: 0, args: args.slice(5) }] };
    } else {
      yield { content: say ?? '', additional_kwargs: think ? { reasoning_content: think } : {} };
    }
  }
  yield { content: '', usage_metadata: { input_tokens: tokens.input, output_tokens: tokens.output, total_tokens: tokens.input + tokens.output } };
}

class Model extends BaseChatModel {
  _llmType() { return 'script'; }

  async _generate() { throw new Error('the script only streams'); }

  async* _streamResponseChunks(messages, { signal }, run) {
    for await (const fields of chunks(messages, signal)) {
      const chunk = new ChatGenerationChunk({ text: fields.content, message: new AIMessageChunk(fields) });
      yield chunk;
      await run?.handleLLMNewToken(chunk.text, undefined, undefined, undefined, undefined, { chunk });
    }
  }
}

const own = Object.entries(tools).map(([name, { description, schema, run }]) => (
  tool((args) => JSON.stringify(name !== 'book' || interrupt('Book a berth?') ? run(args) : 'declined'), { name, description, schema })));

export const graph = new StateGraph(MessagesAnnotation)
  .addNode('agent', async ({ messages }, config) => ({ messages: [await new Model({}).invoke(messages, config)] }))
  .addNode('tools', new ToolNode(own))
  .addEdge(START, 'agent')
  .addConditionalEdges('agent', toolsCondition)
  .addEdge('tools', 'agent')
  .compile();
