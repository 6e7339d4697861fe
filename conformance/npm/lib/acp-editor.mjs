// An ACP agent that plans, asks to change a file, and changes it.
import { createInterface } from 'node:readline';

const write = (message) => process.stdout.write(`${JSON.stringify({ jsonrpc: '2.0', ...message })}\n`);
const update = (update) => write({ method: 'session/update', params: { sessionId: 's', update } });
const plan = (...states) => update({ sessionUpdate: 'plan', entries: ['Raise the `timeout`', 'Run the tests'].map((content, n) => ({ content, status: states[n], priority: 'medium' })) });
const diff = { type: 'diff', path: 'src/ferry.toml', oldText: '[client]\ntimeout = 5\nretries = 2\n', newText: '[client]\ntimeout = 30\nretries = 2\n' };
let turn;

for await (const line of createInterface({ input: process.stdin })) {
  const { id, method } = JSON.parse(line);
  if (method === 'initialize') write({ id, result: { protocolVersion: 1, agentCapabilities: {} } });
  if (method === 'session/new') write({ id, result: { sessionId: 's' } });
  if (method === 'session/prompt') {
    turn = id;
    plan('in_progress', 'pending');
    const toolCall = { toolCallId: 'c', name: 'edit', title: 'Edit ferry.toml', status: 'pending', content: [diff] };
    const options = ['allow_once', 'reject_once'].map((kind) => ({ optionId: kind, name: kind, kind }));
    write({ id: 'ask', method: 'session/request_permission', params: { sessionId: 's', toolCall, options } });
  }
  if (id === 'ask') {
    update({ sessionUpdate: 'tool_call_update', toolCallId: 'c', status: 'completed' });
    plan('completed', 'completed');
    update({ sessionUpdate: 'agent_message_chunk', content: { type: 'text', text: 'The timeout is now **30 seconds**.' } });
    write({ id: turn, result: { stopReason: 'end_turn' } });
  }
}
