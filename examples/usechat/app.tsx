// A useChat page whose only backend is dragoman. ../README.md says how to start it.
import { useChat } from '@ai-sdk/react';
import {
  DefaultChatTransport, getToolName, isToolUIPart, lastAssistantMessageIsCompleteWithApprovalResponses,
  lastAssistantMessageIsCompleteWithToolCalls, type UIMessage,
} from 'ai';
import { useEffect, useState } from 'react';
import { createRoot } from 'react-dom/client';
import { z } from 'zod';

const dragoman = 'http://127.0.0.1:8080';

// The conversation's id is in the address, so that a reload finds it again.
const id = new URLSearchParams(location.search).get('chat') ?? crypto.randomUUID();
history.replaceState(null, '', `?chat=${encodeURIComponent(id)}`);

// A tool that runs in the page.
const paintInput = z.object({ colour: z.string().describe('A CSS colour') });
const tools = { paint: { description: "Sets the page's background", parameters: z.toJSONSchema(paintInput) } };
function paint({ colour }: z.infer<typeof paintInput>) {
  document.body.style.background = colour;
  return `the page is ${colour}`;
}

// With detached, a run outlives a reload, and DELETE stops it.
const transport = new DefaultChatTransport({ api: `${dragoman}/api/chat`, body: { tools, detached: true } });
const stop = () => fetch(`${dragoman}/api/chat/${encodeURIComponent(id)}/stream`, { method: 'DELETE' });

async function loadMessages(): Promise<UIMessage[]> {
  const response = await fetch(`${dragoman}/v1/sessions/${encodeURIComponent(id)}/messages?format=vercel`);
  if (response.status === 404) return [];
  if (!response.ok) throw new Error(await response.text());
  return (await response.json()).messages;
}

function Conversations({ busy }: { busy: boolean }) {
  const [sessions, setSessions] = useState<{ id: string; title: string }[]>([]);
  useEffect(() => {
    fetch(`${dragoman}/v1/sessions`).then((response) => response.json()).then((page) => setSessions(page.sessions ?? []), console.error);
  }, [busy]);
  return (
    <nav>
      <a href=".">New chat</a>
      {sessions.map((session) => (
        <a key={session.id} href={`?chat=${encodeURIComponent(session.id)}`} aria-current={session.id === id}>{session.title || 'Untitled'}</a>
      ))}
    </nav>
  );
}

function Part({ part, approve }: { part: UIMessage['parts'][number]; approve: (answer: { id: string; approved: boolean }) => void }) {
  if (part.type === 'text') return <p>{part.text}</p>;
  if (!isToolUIPart(part)) return null;
  return (
    <p>
      <code>{getToolName(part)} {JSON.stringify(part.input)} → {part.errorText ?? JSON.stringify(part.output) ?? '…'} </code>
      {part.state === 'approval-requested' && [true, false].map((approved) => (
        <button key={String(approved)} onClick={() => approve({ id: part.approval.id, approved })}>{approved ? 'Approve' : 'Deny'}</button>
      ))}
    </p>
  );
}

function Chat({ stored }: { stored: UIMessage[] }) {
  const chat = useChat({
    id, transport, messages: stored, resume: true,
    sendAutomaticallyWhen: (state) => lastAssistantMessageIsCompleteWithToolCalls(state) || lastAssistantMessageIsCompleteWithApprovalResponses(state),
    onToolCall({ toolCall: { toolName: tool, toolCallId, input } }) {
      try {
        chat.addToolOutput({ tool, toolCallId, output: paint(paintInput.parse(input)) });
      } catch (error) {
        chat.addToolOutput({ tool, toolCallId, state: 'output-error', errorText: String(error) });
      }
    },
  });
  const busy = chat.status === 'submitted' || chat.status === 'streaming';

  // A message that is sent again under its id takes back all that followed it.
  function edit(message: UIMessage) {
    const text = prompt('Edit your message', message.parts.find((part) => part.type === 'text')?.text);
    if (text) chat.sendMessage({ text, messageId: message.id });
  }

  return (
    <>
      <Conversations busy={busy} />
      <main aria-busy={busy}>
        <div role="log">
          {chat.messages.map((message) => (
            <article key={message.id} className={message.role}>
              {message.parts.map((part, i) => <Part key={i} part={part} approve={chat.addToolApprovalResponse} />)}
              {message.role === 'user' && <button disabled={busy} onClick={() => edit(message)}>Edit</button>}
            </article>
          ))}
        </div>
        {chat.error && <p role="alert">{chat.error.message}</p>}
        <form action={(form) => void chat.sendMessage({ text: String(form.get('text')) })}>
          <input name="text" aria-label="Message" placeholder="Try: hello, paint it gold, approval" autoComplete="off" required />
          <button disabled={busy}>Send</button>
          <button type="button" disabled={busy || !chat.messages.length} onClick={() => chat.regenerate()}>Regenerate</button>
          <button type="button" disabled={!busy} onClick={stop}>Stop</button>
        </form>
      </main>
    </>
  );
}

const root = createRoot(document.getElementById('app')!);
loadMessages().then(
  (stored) => root.render(<Chat stored={stored} />),
  (error) => root.render(<p role="alert">{String(error)}. Is dragoman at {dragoman}, with --origin {location.origin}?</p>),
);
