# n8n's Chat Trigger. url: the whole chat URL. The workflow decides whether its reply streams.
dialect: n8n

request:
  json: {action: sendMessage, sessionId: $session, chatInput: $message}

# Several nodes may speak in turn, so only the close ends the run.
decode:
  - {when: {type: item, content: {exists: true}}, emit: text, set: {text: $content}}
  - {when: {type: begin}, emit: text, set: {text: "", fresh: true}}
  - {when: {type: error}, emit: error, set: {message: $content}}
  - {when: {type: [item, end]}, emit: drop}
  # A reply that does not stream is the last node's JSON.
  - {when: {output: {exists: true}}, emit: text, set: {text: $output, fresh: true}}
  - {when: {text: {exists: true}}, emit: text, set: {text: $text, fresh: true}}
