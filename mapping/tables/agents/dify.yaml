# Dify's chat apps, agents and chatflows. url: the base, without /v1. The key in the Authorization header picks the app.
dialect: dify

request:
  path: /v1/chat-messages
  json: {query: $message, inputs: {}, response_mode: streaming, user: &user {$concat: [$tenant, ":", $user]}, conversation_id: $kept.conversation}
  keep: {conversation: $conversation_id, task: $task_id}
calls:
  cancel: {path: "/v1/chat-messages/{kept.task}/stop", json: {user: *user}}

decode:
  - {when: {event: [message, agent_message]}, emit: text, set: {text: $answer}}
  # A step comes up to three times, each with more. Its thought repeats the text.
  - when: {event: agent_thought, tool: {not: [null, ""]}}
    emit: tool.start
    set: {id: $id, name: $tool, args: {$json: {$or: [$tool_input, {}]}}}
    also:
      - {when: {observation: {not: [null, ""]}}, emit: tool.end, set: {id: $id, result: {$json: $observation}}}
      - {emit: text, set: {text: "", fresh: true}}
  - when: {event: message_replace}
    emit: notice
    set: {status: warning, code: moderated, message: Moderation has replaced the answer so far.}
    also: [{emit: text, set: {text: $answer, fresh: true}}]
  - {when: {event: message_file}, emit: files, set: {items: [{hosted_uri: $url}]}}
  - {when: {event: node_started}, emit: step, set: {name: $data.title, status: started}}
  - {when: {event: node_finished, data.status: [failed, exception]}, emit: step, set: {name: $data.title, status: error}}
  - {when: {event: node_finished}, emit: step, set: {name: $data.title, status: completed}}
  - {when: {event: workflow_finished, data.status: failed}, emit: error, set: {message: $data.error}}
  - {when: {event: error}, emit: error, set: {code: $code, message: $message}}
  - when: {event: message_end}
    also:
      - when: {metadata.retriever_resources.0: {exists: true}}
        emit: citations
        set: {items: {$map: [$metadata.retriever_resources, {title: $item.document_name}]}}
      - when: {metadata.usage: {exists: true}}
        emit: usage
        set: {input: $metadata.usage.prompt_tokens, output: $metadata.usage.completion_tokens, total: $metadata.usage.total_tokens}
      - {emit: done}
  - {when: {event: [agent_thought, workflow_started, workflow_finished, tts_message, tts_message_end, ping]}, emit: drop}
