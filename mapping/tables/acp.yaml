# The Agent Client Protocol, version 1: the JSON-RPC messages that an agent program writes.
# The decoder merges the updates of a tool call, and gives plans their steps.
dialect: acp

ignore: [$jsonrpc, $id, $method, $params.sessionId, $params.update.sessionUpdate, $params.update.content.type]
peek: {call: $params.update, asked: $params.toolCall}

decode:
  - when: {params.update.sessionUpdate: agent_message_chunk, params.update.content.type: text}
    emit: text
    set: {text: $params.update.content.text, id: $params.update.messageId}
  - when: {params.update.sessionUpdate: agent_thought_chunk, params.update.content.type: text}
    emit: reasoning
    set: {text: $params.update.content.text, id: $params.update.messageId}
  - when: {params.update.sessionUpdate: agent_message_chunk, params.update.content.type: resource_link}
    emit: files
    set:
      items: [{filename: $params.update.content.name, mime: $params.update.content.mimeType, hosted_uri: $params.update.content.uri}]
  - when: {params.update.sessionUpdate: agent_message_chunk, params.update.content.type: [image, audio]}
    emit: files
    set:
      items:
        - filename: $params.update.content.type
          mime: $params.update.content.mimeType
          hosted_uri: {$concat: ["data:", $params.update.content.mimeType, ";base64,", $params.update.content.data]}
  - when: {params.update.sessionUpdate: agent_message_chunk, params.update.content.type: resource}
    emit: files
    set:
      items:
        - filename: $params.update.content.resource.uri
          mime: $params.update.content.resource.mimeType
          hosted_uri: $params.update.content.resource.uri
          text: $params.update.content.resource.text
          data: $params.update.content.resource.blob
  - {when: {params.update.sessionUpdate: user_message_chunk}, emit: drop}

  - {when: {params.update.sessionUpdate: [tool_call, tool_call_update]}, emit: signal, ignore: [$params]}
  - when: {method: session/request_permission}
    emit: prompt
    set: {id: {$concat: [permission-, $id]}, type: approval, tool: $params.toolCall.toolCallId}
    ignore: [$params]

  - {when: {params.update.sessionUpdate: plan}, emit: plan, set: {plan: {id: plan, entries: $params.update.entries}}}
  - when: {params.update.sessionUpdate: [plan_update, plan_removed]}
    emit: plan
    set:
      plan:
        id: {$or: [$params.update.plan.planId, $params.update.planId]}
        entries: $params.update.plan.entries
        markdown: $params.update.plan.content
  - {when: {params.update.sessionUpdate: session_info_update, params.update.title: {exists: true}}, emit: title, set: {text: $params.update.title}}
  - when: {params.update.sessionUpdate: notice}
    emit: notice
    set: {status: $params.update.severity, message: $params.update.title, data: {$optional: {description: $params.update.description}}}
  - when: {params.update.sessionUpdate: [compaction_update, compaction_summary_chunk]}
    emit: compaction
    set:
      id: $params.update.compactionId
      status: {$or: [$params.update.status, in_progress]}
      message: {$or: [$params.update.error, $params.update.content.text, $params.update.summary.0.text]}
  - when: {params.update.sessionUpdate: subagent_update, params.update.state.state: idle}
    emit: child.end
    set: {child: $params.update.sessionId, status: done}
  - when: {params.update.sessionUpdate: subagent_update}
    emit: child.start
    set: {child: $params.update.sessionId, name: $params.update.title, text: $params.update.description}
  # usage_update is among these: it measures the context, not the turn.
  - {when: {method: session/update}, emit: custom, set: {name: $params.update.sessionUpdate, value: $params.update}}

  # The reply to the prompt. max_tokens and any unknown reason make the answer partial.
  - when: {result.stopReason: {exists: true}}
    emit: signal
    ignore: [$result]
    also:
      - when: {result.usage: {exists: true}}
        emit: usage
        set: {input: $result.usage.inputTokens, output: $result.usage.outputTokens, total: $result.usage.totalTokens}
      - {when: {result.stopReason: end_turn}, emit: done}
      - {when: {result.stopReason: max_tokens}, emit: done, set: {status: length}}
      - {when: {result.stopReason: cancelled}, emit: cancelled}
      - {when: {result.stopReason: refusal}, emit: error, set: {code: refusal, type: refused, message: The agent declined to go on.}}
      - {when: {result.stopReason: {not: [end_turn, max_tokens, cancelled, refusal]}}, emit: done, set: {status: $result.stopReason}}
  - when: {error.data.details: {exists: true}}
    emit: error
    set: {code: $error.code, message: {$concat: [$error.message, ": ", $error.data.details]}}
  - {when: {error.code: {exists: true}}, emit: error, set: {code: $error.code, message: $error.message}, ignore: [$error]}
  # The handshake's replies, in a recording.
  - {when: {jsonrpc: {exists: true}, method: {exists: false}}, emit: drop}
