// A chat route of the AI SDK.
import { serve } from '@hono/node-server';
import { convertToModelMessages, stepCountIs, streamText, tool, validateUIMessages } from 'ai';
import { announce, listenPort, tools } from './script.mjs';
import { model } from './sdk-model.mjs';

const own = Object.fromEntries(Object.entries(tools).map(([name, { description, schema, run }]) => (
  [name, tool({ description, inputSchema: schema, execute: run, needsApproval: name === 'book' })])));

async function chat(request) {
  const messages = await validateUIMessages({ messages: (await request.json()).messages });
  return streamText({ model, tools: own, stopWhen: stepCountIs(4), abortSignal: request.signal, messages: await convertToModelMessages(messages) })
    .toUIMessageStreamResponse({ onError: (error) => error.message });
}

serve({ fetch: chat, hostname: '127.0.0.1', port: listenPort }, ({ port }) => announce(`http://127.0.0.1:${port}/api/chat`));
