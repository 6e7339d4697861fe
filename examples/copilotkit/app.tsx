// A CopilotKit page whose runtime is dragoman. ../README.md says how to start it.
import {
  CopilotChat, CopilotKitProvider, useAgent, useCopilotKit, useDefaultRenderTool, useFrontendTool, useThreads,
} from '@copilotkit/react-core/v2';
import '@copilotkit/react-core/v2/styles.css';
import { useEffect, useState } from 'react';
import { createRoot } from 'react-dom/client';
import { z } from 'zod';

const dragoman = 'http://127.0.0.1:8080';

// The thread's id is in the address, so that a reload finds it again.
const threadId = new URLSearchParams(location.search).get('chat') ?? crypto.randomUUID();
history.replaceState(null, '', `?chat=${encodeURIComponent(threadId)}`);

function Threads({ busy }: { busy: boolean }) {
  const { threads, refetchThreads } = useThreads({ agentId: 'default' });
  useEffect(() => refetchThreads(), [busy]);
  return (
    <>
      <a href=".">New chat</a>
      {threads.map(({ id, name }) => <a key={id} href={`?chat=${encodeURIComponent(id)}`} aria-current={id === threadId}>{name ?? 'Untitled'}</a>)}
    </>
  );
}

function Chat() {
  const { agent } = useAgent();
  const { copilotkit } = useCopilotKit();
  const [error, setError] = useState('');
  useEffect(() => copilotkit.subscribe({ onError: (event) => setError(event.error.message), onAgentRunStarted: () => setError('') }).unsubscribe, [copilotkit]);

  useDefaultRenderTool();
  useFrontendTool({
    name: 'paint',
    description: "Sets the page's background",
    parameters: z.object({ colour: z.string().describe('A CSS colour') }),
    async handler({ colour }) {
      document.body.style.background = colour;
      return `the page is ${colour}`;
    },
  });

  // A user message that is sent again under its id takes back all that followed it.
  function sendAgain(from: { id: string }, edited?: string) {
    const upTo = agent.messages.slice(0, agent.messages.findIndex(({ id }) => id === from.id) + 1);
    const asked = upTo.findLast((message) => message.role === 'user');
    if (!asked || agent.isRunning) return;
    agent.setMessages([...upTo.slice(0, upTo.indexOf(asked)), { ...asked, content: edited ?? asked.content }]);
    copilotkit.runAgent({ agent });
  }

  return (
    <>
      <nav>
        <Threads busy={agent.isRunning} />
        {error && <p role="alert">{error}</p>}
      </nav>
      <main aria-busy={agent.isRunning}>
        <CopilotChat
          threadId={threadId}
          labels={{ chatInputPlaceholder: 'Try: hello, paint it gold, approval' }}
          messageView={{
            // The Markdown renderer's own paragraph is memoised by its place in the source, and can miss text that streams in.
            assistantMessage: { markdownRenderer: { components: { p: 'p' } }, onRegenerate: (message) => sendAgain(message) },
            userMessage: {
              onEditMessage({ message }) {
                const text = prompt('Edit your message', typeof message.content === 'string' ? message.content : '');
                if (text) sendAgain(message, text);
              },
            },
          }}
        />
      </main>
    </>
  );
}

createRoot(document.getElementById('app')!).render(
  <CopilotKitProvider runtimeUrl={`${dragoman}/copilotkit`} enableInspector={false}>
    <Chat />
  </CopilotKitProvider>,
);
