# Mastra's server. url: its base, without /api. model: the agent's id. An agent without memory forgets each turn.
dialect: mastra

request:
  path: "/api/agents/{model}/stream"
  json:
    messages: [{role: user, content: $message}]
    memory: &memory {thread: $session, resource: {$concat: [$tenant, ":", $user]}}
calls:
  answer:
    path: "/api/agents/{model}/resume-stream"
    json: {runId: $kept.run, toolCallId: $prompt, resumeData: {approved: $approved}, memory: *memory}

private: [stack]
decode:
  - {when: {type: text-delta}, emit: text, set: {text: $payload.text}}
  - {when: {type: reasoning-delta}, emit: reasoning, set: {id: $payload.id, text: $payload.text}}
  - {when: {type: text-start}, emit: text, set: {text: "", fresh: true}}
  - {when: {type: tool-call-input-streaming-start}, emit: tool.open, set: {id: $payload.toolCallId, name: $payload.toolName}}
  - {when: {type: tool-call-delta}, emit: tool.args, set: {id: $payload.toolCallId, delta: $payload.argsTextDelta}}
  - {when: {type: tool-call}, emit: tool.start, set: &call {id: $payload.toolCallId, name: $payload.toolName, args: {$or: [$payload.args, {}]}}}
  - {when: {type: tool-result}, emit: tool.end, set: {id: $payload.toolCallId, result: $payload.result, failed: $payload.isError}}
  - {when: {type: tool-error}, emit: tool.end, set: {id: $payload.toolCallId, result: {$or: [$payload.error.cause.message, $payload.error.message]}, failed: true}}
  - {when: {type: tool-output-denied}, emit: tool.end, set: {id: $payload.toolCallId, failed: true, code: denied, message: The call was not approved.}}
  - when: {type: tool-call-approval}
    keep: {run: $runId}
    emit: tool.start
    set: *call
    also: [{emit: prompt, set: {id: $payload.toolCallId, type: approval, tool: $payload.toolCallId, message: {$concat: ["Allow ", $payload.toolName, "?"]}}}]
  - {when: {type: source}, emit: citations, set: {items: [{url: $payload.url, title: $payload.title}]}}
  - {when: {type: error}, emit: error, set: {message: {$or: [$payload.error.message, $payload.error]}}}
  - {when: {type: tripwire}, emit: error, set: {code: tripwire, message: $payload.reason}}
  - {when: {type: abort}, emit: cancelled}
  - when: {type: finish}
    emit: usage
    set: {input: $payload.output.usage.inputTokens, output: $payload.output.usage.outputTokens, total: $payload.output.usage.totalTokens}
    also:
      - {when: {payload.stepResult.reason: error}, emit: error}
      - {when: {payload.stepResult.reason: content-filter}, emit: done, set: {status: content_filter}}
      - {when: {payload.stepResult.reason: length}, emit: done, set: {status: length}}
      - {when: {payload.stepResult.reason: {not: [error, content-filter, length]}}, emit: done}
  # Steps carry the request to the model, which is not for users.
  - {when: {type: {prefix: [start, step-, text-, reasoning-, tool-call-, response-metadata, raw]}}, emit: drop}
  - {when: {$: "[DONE]"}, emit: drop}
