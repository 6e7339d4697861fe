# Ollama's own chat API. url: its base. model: the model. It keeps nothing, so each turn has the whole conversation.
dialect: ollama

request:
  path: /api/chat
  json: {model: $model, messages: $messages}

decode:
  - {when: {error: {exists: true}}, emit: error, set: {message: $error}}
  - when: {done: {exists: true}}
    also:
      - {when: {message.thinking: {exists: true}}, emit: reasoning, set: {text: $message.thinking}}
      - {when: {message.content: {exists: true}}, emit: text, set: {text: $message.content}}
      - {each: $message.tool_calls, emit: tool.start, set: {id: $id, name: $function.name, args: {$or: [$function.arguments, {}]}}}
      - when: {done: true}
        emit: usage
        set: {input: $prompt_eval_count, output: $eval_count, model: $model}
        also:
          - {when: {done_reason: [null, stop]}, emit: done}
          - {when: {done_reason: {not: [null, stop]}}, emit: done, set: {status: $done_reason}}
