// A fake agent whose answer to any request is an event stream.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';

// startAgent calls agent.play({path, headers, body, send, response}) for each request, and keeps them in agent.requests.
export async function startAgent(play) {
  const agent = { play, requests: [] };
  const server = createServer(async (request, response) => {
    const send = (data, name) => {
      if (!response.headersSent) response.writeHead(200, { 'content-type': 'text/event-stream' });
      response.write(`${name ? `event: ${name}\n` : ''}data: ${typeof data === 'string' ? data : JSON.stringify(data)}\n\n`);
    };
    const call = { path: request.url, headers: request.headers, body: JSON.parse((await text(request)) || 'null'), send, response };
    agent.requests.push(call);
    await agent.play(call);
    response.end();
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  agent.url = `http://127.0.0.1:${server.address().port}`;
  agent.stop = () => server.close().closeAllConnections();
  return agent;
}

// aguiRun plays events as one AG-UI run. A function among them is awaited, and outcome goes into RUN_FINISHED.
export const aguiRun = (events, outcome) => async (call) => {
  const { threadId, runId } = call.body;
  call.send({ type: 'RUN_STARTED', threadId, runId });
  for (const event of events.flat()) await (typeof event === 'function' ? event(call) : call.send(event));
  call.send({ type: 'RUN_FINISHED', threadId, runId, outcome });
};

export const aguiText = (messageId, ...deltas) => [
  { type: 'TEXT_MESSAGE_START', messageId, role: 'assistant' },
  ...deltas.map((delta) => ({ type: 'TEXT_MESSAGE_CONTENT', messageId, delta })),
  { type: 'TEXT_MESSAGE_END', messageId },
];

export const aguiCall = (toolCallId, toolCallName, args) => [
  { type: 'TOOL_CALL_START', toolCallId, toolCallName },
  { type: 'TOOL_CALL_ARGS', toolCallId, delta: JSON.stringify(args) },
  { type: 'TOOL_CALL_END', toolCallId },
];

export const aguiResult = (toolCallId, content) => ({ type: 'TOOL_CALL_RESULT', messageId: `${toolCallId}-result`, toolCallId, content });
