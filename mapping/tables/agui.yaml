# AG-UI 1.0, its retired events, and KAP's variations. docs/dialects/agui.md describes the result.
dialect: agui
common: {child: $subagentRunId}
peek: {type: $type, child: $subagentRunId, message: $messageId, role: $role, usage: $usage}

decode:
  - {when: {type: TEXT_MESSAGE_CONTENT}, emit: text, set: {text: $delta, id: $messageId}}
  - {when: {type: REASONING_MESSAGE_CONTENT}, emit: reasoning, set: {text: $delta, id: $messageId}}
  - {when: {type: TOOL_CALL_ARGS}, emit: tool.args, set: {id: $toolCallId, delta: $delta}}
  - {when: {type: TEXT_MESSAGE_CHUNK}, emit: text, set: {text: {$or: [$delta, ""]}, id: $messageId}, ignore: $role}
  - when: {type: [REASONING_MESSAGE_CHUNK, THINKING_TEXT_MESSAGE_CONTENT]}
    emit: reasoning
    set: {text: {$or: [$delta, ""]}, id: $messageId}
  - when: {type: TOOL_CALL_CHUNK}
    emit: tool.start
    set: {id: $toolCallId, name: {$or: [$toolCallName, tool]}, parent: $parentMessageId}
    also: [{when: {delta: {exists: true}}, emit: tool.args, set: {id: $toolCallId, delta: $delta}}]

  # The items of a frame's lists come back through the table as frames of their own.
  - frame: item.interrupt
    when: {metadata.dragoman.type: {exists: true}}
    emit: lift
    set: {name: dragoman.prompt, value: $metadata.dragoman}
  - frame: item.interrupt
    when: {responseSchema.properties.approved: {exists: false}, reason: input_required}
    emit: prompt
    set: &question
      type: question
      id: $id
      message: {$or: [$message, "The agent needs your input."]}
      choices: {$or: [$responseSchema.enum, $responseSchema.properties.answer.enum]}
      tool: $toolCallId
      schema: $responseSchema
      code: $reason
      data: $
  - frame: item.interrupt
    when: {responseSchema: {exists: true}, responseSchema.properties.approved: {exists: false}, responseSchema.type: {not: boolean}, reason: {not: [tool_call, confirmation]}}
    emit: prompt
    set: *question
  - frame: item.interrupt
    emit: prompt
    set: {type: approval, id: $id, message: {$or: [$message, "The agent needs your approval."]}, tool: $toolCallId, schema: $responseSchema, code: $reason, data: $}
  - frame: item.on_interrupt
    emit: prompt
    set: {type: question, code: on_interrupt, message: {$or: [$value.message, $value.question, $value.description, $value, "The agent needs your input."]}, data: {value: $value}}
  - {frame: item.message, when: {role: assistant}, emit: text, set: {text: {$or: [$content, ""]}, id: $id, fresh: true}, ignore: $}
  - {frame: item.message, when: {role: reasoning}, emit: reasoning, set: {text: {$or: [$content, ""]}, id: $id, fresh: true}, ignore: $}
  - {frame: item.message, when: {role: tool}, emit: tool.end, set: {id: $toolCallId, result: $content, failed: $error, message: $error}, ignore: $}
  - {frame: item.call, emit: tool.start, set: {id: $id, name: $function.name, args: {$or: [{$json: $function.arguments}, {}]}}, ignore: $}

  - {when: {type: TOOL_CALL_START}, emit: tool.open, set: {id: $toolCallId, name: $toolCallName, parent: $parentMessageId, agent: $metadata.dragoman.agent}}
  - {when: {type: TOOL_CALL_END}, emit: tool.start, set: {id: $toolCallId}}
  - when: {type: TOOL_CALL_RESULT}
    emit: tool.end
    set:
      id: $toolCallId
      result: $content
      failed: {$or: [$metadata.error, $error]}
      code: $metadata.dragoman.code
      message: $metadata.dragoman.message
      duration: $metadata.dragoman.duration
      blob: $metadata.dragoman.blob
    ignore: $role

  - {when: {type: THINKING_TEXT_MESSAGE_START}, emit: reasoning, set: {text: "", fresh: true}}
  - when:
      type: [TEXT_MESSAGE_START, TEXT_MESSAGE_END, REASONING_MESSAGE_START, REASONING_MESSAGE_END, REASONING_START, REASONING_END,
        THINKING_START, THINKING_END, THINKING_TEXT_MESSAGE_END, REASONING_ENCRYPTED_VALUE, MESSAGES_SNAPSHOT, RAW]
    emit: bookkeeping
    set: &whole {name: $type, value: $}

  - {when: {type: [STEP_STARTED, STEP_FINISHED], metadata.dragoman: {exists: true}}, emit: lift, set: {name: dragoman.step, value: $metadata.dragoman}}
  - {when: {type: STEP_STARTED}, emit: step, set: {name: $stepName, status: started}}
  - {when: {type: STEP_FINISHED}, emit: step, set: {name: $stepName, status: completed}}
  - {when: {type: STATE_SNAPSHOT}, emit: state, set: {value: $snapshot}}
  - {when: {type: STATE_DELTA}, emit: state.patch, set: {patch: $delta}}
  - when: {type: [ACTIVITY_SNAPSHOT, ACTIVITY_DELTA], activityType: dragoman.artifact}
    emit: artifact
    set:
      text: {$or: [$content.chunks.0, {$optional: $patch.0.value}]}
      name: $metadata.dragoman.name
      type: $metadata.dragoman.type
      subtype: $metadata.dragoman.subtype
      format: $metadata.dragoman.format
      title: $metadata.dragoman.title
      fresh: $metadata.dragoman.fresh
      completed: $metadata.dragoman.completed
    ignore: $
  - {when: {type: ACTIVITY_SNAPSHOT}, emit: activity, set: {id: $messageId, type: $activityType, value: $content}}
  - {when: {type: ACTIVITY_DELTA}, emit: activity, set: {id: $messageId, type: $activityType, patch: $patch}}

  - {when: {type: SUBAGENT_STARTED}, emit: child.start, set: {name: $name, text: $description, parent: $parentSubagentRunId, tool: $parentToolCallId, tools: $metadata.dragoman.tools}}
  # A suspended subagent goes on after the interrupt.
  - {when: {type: SUBAGENT_FINISHED, outcome.type: suspended}, emit: bookkeeping, set: *whole}
  - {when: {type: SUBAGENT_FINISHED}, emit: child.end, set: {status: done, result: $result}}
  - {when: {type: SUBAGENT_ERROR, code: cancelled}, emit: child.end, set: {status: cancelled, message: $message}}
  - {when: {type: SUBAGENT_ERROR}, emit: child.end, set: {status: error, code: $code, message: $message}}

  - {when: {type: CUSTOM, name: on_interrupt}, emit: bookkeeping, set: {name: on_interrupt, value: $}}
  - {when: {type: CUSTOM}, emit: lift, set: {name: $name, value: $value}}

  - {when: {type: RUN_STARTED}, emit: signal, set: {name: started, items: $input.messages}}
  - when: {type: RUN_FINISHED, outcome.type: interrupt}
    emit: bookkeeping
    set: *whole
    also: [{emit: signal, set: {name: interrupted, items: $outcome.interrupts}}]
  - {when: {type: RUN_FINISHED, outcome: interrupt}, emit: signal, set: {name: interrupted, items: [$interrupt]}}
  - {when: {type: RUN_FINISHED, outcome.type: cancelled}, emit: cancelled, set: {message: $metadata.dragoman.message}, ignore: &run [$threadId, $runId, $usage]}
  - {when: {type: RUN_FINISHED, result.cancelled: true, outcome.type: {not: success}}, emit: cancelled, set: {message: $metadata.dragoman.message}, ignore: *run}
  - {when: {type: RUN_FINISHED, outcome.type: {not: [null, success]}}, emit: done, set: {result: $result, status: $outcome.type}, ignore: *run}
  - {when: {type: RUN_FINISHED, outcome: {prefix: "", not: success}}, emit: done, set: {result: $result, status: $outcome}, ignore: *run}
  - {when: {type: RUN_FINISHED}, emit: done, set: {result: $result, status: $metadata.dragoman.status, message: $metadata.dragoman.message}, ignore: *run}
  - {when: {type: RUN_ERROR, error: {prefix: ""}}, emit: error, set: {message: {$or: [$message, $error]}, code: $code}, ignore: *run}
  - when: {type: RUN_ERROR}
    emit: error
    set: {message: {$or: [$message, $error.message]}, code: {$or: [$code, $error.code]}, data: $metadata.dragoman.data}
    ignore: *run

# legacy: the client is older than 1.0. response: the runId of this response. child: the subagent.
# ref: the id or name that a frame is about. body: its content, where Go has to prepare that.
vars: [legacy, response, child, ref, body, usage]
id: $run.seq
envelope: {type: CUSTOM, subagentRunId: $run.child}

encode:
  - {kind: text, json: {type: TEXT_MESSAGE_CONTENT, messageId: $run.ref, delta: $text}}
  - {kind: reasoning, json: {type: REASONING_MESSAGE_CONTENT, messageId: $run.ref, delta: $text}}
  - {kind: text, part: open, json: {type: TEXT_MESSAGE_START, messageId: $run.ref, role: {$or: [$run.body.role, assistant]}, name: {$text: $run.body.name}}}
  - {kind: text, part: close, json: {type: TEXT_MESSAGE_END, messageId: $run.ref}}
  - {kind: reasoning, part: open, json: {type: REASONING_MESSAGE_START, messageId: $run.ref, role: reasoning}}
  - {kind: reasoning, part: close, json: {type: REASONING_MESSAGE_END, messageId: $run.ref}}

  - kind: tool.open
    json: &started
      type: TOOL_CALL_START
      toolCallId: $id
      toolCallName: $name
      parentMessageId: $run.ref
      metadata: {$optional: {dragoman: {$optional: {agent: $agent}}}}
  - {kind: tool.args, json: {type: TOOL_CALL_ARGS, toolCallId: $id, delta: $delta}}
  - {kind: tool.start, when: {implied: true, run.native: true}, skip: true}
  - kind: tool.start
    json: *started
    also: [{json: {type: TOOL_CALL_ARGS, toolCallId: $id, delta: $run.body}}, {json: {type: TOOL_CALL_END, toolCallId: $id}}]
  - {kind: tool.start, part: args, json: {type: TOOL_CALL_ARGS, toolCallId: $id, delta: $run.body}}
  - {kind: tool.start, part: close, json: {type: TOOL_CALL_END, toolCallId: $id}}
  - kind: tool.end
    when: {failed: true}
    json:
      type: TOOL_CALL_RESULT
      messageId: $run.ref
      toolCallId: $id
      role: tool
      content: {$or: [$run.body, {$text: $result}, $message, ""]}
      metadata: {error: true, dragoman: &outcome {$optional: {code: $code, message: $message, duration: $duration, blob: $blob}}}
  - kind: tool.end
    json:
      type: TOOL_CALL_RESULT
      messageId: $run.ref
      toolCallId: $id
      role: tool
      content: {$or: [$run.body, {$text: $result}, ""]}
      metadata: {$optional: {dragoman: *outcome}}

  - {kind: step, when: {status: [completed, error, skipped]}, json: {type: STEP_FINISHED, stepName: $run.ref, metadata: {$optional: {dragoman: $run.body}}}}
  - {kind: step, json: {type: STEP_STARTED, stepName: $run.ref, metadata: {$optional: {dragoman: $run.body}}}}
  - {kind: step, part: open, json: {type: STEP_STARTED, stepName: $run.ref}}
  - {kind: step, part: close, json: {type: STEP_FINISHED, stepName: $run.ref}}

  - kind: child.start
    json:
      type: SUBAGENT_STARTED
      name: {$or: [$name, $agent, subagent]}
      description: $text
      parentSubagentRunId: $run.ref
      parentToolCallId: $tool
      metadata: {$optional: {dragoman: {$optional: {tools: $tools}}}}
  - {kind: child.start, part: close, json: {type: SUBAGENT_FINISHED, outcome: {type: suspended, interruptIds: {$optional: $run.body}}}}
  - {kind: child.end, when: {status: error}, json: {type: SUBAGENT_ERROR, message: {$or: [$message, {$text: $result}, the subagent failed]}, code: $code}}
  - {kind: child.end, when: {status: cancelled}, json: {type: SUBAGENT_ERROR, message: {$or: [$message, the subagent was cancelled]}, code: cancelled}}
  - {kind: child.end, json: {type: SUBAGENT_FINISHED, result: $result}}

  - {kind: state, when: {value: {exists: true}}, json: {type: STATE_SNAPSHOT, snapshot: $value}}
  - {kind: state, json: {type: STATE_SNAPSHOT, snapshot: null}}
  - {kind: state.patch, json: {type: STATE_DELTA, delta: $patch}}
  - {kind: activity, when: {patch: {exists: true}}, json: {type: ACTIVITY_DELTA, messageId: $run.ref, activityType: {$or: [$type, activity]}, patch: $patch}}
  - {kind: activity, json: {type: ACTIVITY_SNAPSHOT, messageId: $run.ref, activityType: {$or: [$type, activity]}, content: {$or: [{$object: $value}, {}]}}}

  # JSON Patch cannot append to a string, so a document grows as a list of chunks.
  - kind: artifact
    part: open
    json:
      type: ACTIVITY_SNAPSHOT
      messageId: $run.ref
      activityType: dragoman.artifact
      content: {name: $name, type: $type, subtype: $subtype, format: $format, title: $title, completed: $completed, chunks: [$text]}
      metadata: &document {dragoman: {name: $name, type: $type, subtype: $subtype, format: $format, title: $title, fresh: $fresh, completed: $completed}}
  - kind: artifact
    when: {completed: true}
    json:
      type: ACTIVITY_DELTA
      messageId: $run.ref
      activityType: dragoman.artifact
      patch: [&chunk {op: add, path: /chunks/-, value: {$or: [$text, ""]}}, {op: add, path: /completed, value: true}]
      metadata: *document
  - {kind: artifact, json: {type: ACTIVITY_DELTA, messageId: $run.ref, activityType: dragoman.artifact, patch: [*chunk], metadata: *document}}

  - {kind: custom, when: {name: {prefix: dragoman.}}, json: &slot {type: CUSTOM, name: {$concat: [dragoman., $run.kind]}, value: $}}
  - {kind: custom, when: {name: on_interrupt}, json: *slot}
  - {kind: custom, part: unknown, json: $value}
  - {kind: custom, when: {value: {exists: true}}, json: {type: CUSTOM, name: {$or: [$name, ""]}, value: $value}}
  - {kind: custom, json: {type: CUSTOM, name: {$or: [$name, ""]}, value: null}}

  # The agent's own frames. Their other members are merged in.
  - {kind: bookkeeping, when: {name: REASONING_START}, json: {type: REASONING_START, messageId: $run.ref}}
  - {kind: bookkeeping, part: close, json: {type: REASONING_END, messageId: $run.ref}}
  - {kind: bookkeeping, when: {name: MESSAGES_SNAPSHOT}, bare: true, json: {type: MESSAGES_SNAPSHOT, messages: $run.body}}
  - {kind: bookkeeping, when: {name: RAW, value.event: {exists: true}}, json: {type: RAW, event: $value.event, source: {$text: $value.source}}}
  - when: {name: REASONING_ENCRYPTED_VALUE, value.subtype: [message, tool-call], value.entityId: {prefix: ""}, value.encryptedValue: {prefix: ""}}
    kind: bookkeeping
    json: {type: REASONING_ENCRYPTED_VALUE}
  - {kind: bookkeeping, when: {name: on_interrupt}, json: {type: CUSTOM, name: on_interrupt, value: {$or: [$value.value, null]}}}
  - {kind: bookkeeping, drop: true}

  - {kind: steer, skip: true}
  - {kind: answer, when: {run.native: true}, skip: true}
  - {kind: usage, part: item, bare: true, json: {model: $model, inputTokens: $input, outputTokens: $output, totalTokens: $total}}

  - {kind: start, when: {run.legacy: true}, bare: true, json: {type: RUN_STARTED, threadId: $run.session, runId: $run.response}}
  - {kind: start, bare: true, json: {type: RUN_STARTED, threadId: $run.session, runId: $run.response, protocolVersion: "1.0"}}

  # Each prompt of a group becomes an item, and the last one ends the response with them all.
  - kind: prompt
    part: item
    when: {run.native: true, data.reason: {prefix: ""}}
    bare: true
    json: {id: $id, reason: $data.reason, toolCallId: $tool, subagentRunId: $run.child, expiresAt: $run.ref}
  - kind: prompt
    part: item
    when: {type: question}
    bare: true
    json:
      id: $id
      reason: input_required
      message: {$or: [$message, "The agent needs your input."]}
      toolCallId: $tool
      subagentRunId: $run.child
      expiresAt: $run.ref
      responseSchema: {$or: [$run.body, {type: object, properties: {answer: {type: string, examples: $choices}}, required: [answer]}]}
      metadata: {dragoman: $}
  - kind: prompt
    part: item
    when: {tool: {exists: true}}
    bare: true
    json:
      id: $id
      reason: tool_call
      message: &wording {$or: [$message, $command, "The agent needs your approval."]}
      toolCallId: $tool
      subagentRunId: $run.child
      expiresAt: $run.ref
      responseSchema: &verdict {$or: [$run.body, {type: object, properties: {approved: {type: boolean}}, required: [approved]}]}
      metadata: {dragoman: $}
  - kind: prompt
    part: item
    bare: true
    json: {id: $id, reason: confirmation, message: *wording, subagentRunId: $run.child, expiresAt: $run.ref, responseSchema: *verdict, metadata: {dragoman: $}}
  # Older LangGraph clients answer the CUSTOM event, and could not do so past an interrupt.
  - kind: prompt
    when: {code: on_interrupt, run.native: true, run.legacy: true}
    bare: true
    json: {type: RUN_FINISHED, threadId: $run.session, runId: $run.response, usage: $run.usage}
  - kind: prompt
    bare: true
    json: {type: RUN_FINISHED, threadId: $run.session, runId: $run.response, outcome: {type: interrupt, interrupts: $run.body}, usage: $run.usage}

  - kind: done
    when: {result.cancelled: true}
    bare: true
    json: {type: RUN_FINISHED, threadId: $run.session, runId: $run.response, result: $result, outcome: {type: success}, usage: $run.usage}
  - kind: done
    bare: true
    json:
      type: RUN_FINISHED
      threadId: $run.session
      runId: $run.response
      result: $result
      usage: $run.usage
      metadata: {$optional: {dragoman: {$optional: {status: $status, message: $message}}}}
  - kind: cancelled
    when: {run.legacy: true}
    bare: true
    json: {type: RUN_FINISHED, threadId: $run.session, runId: $run.response, result: {cancelled: true}, usage: $run.usage, metadata: &reason {$optional: {dragoman: {$optional: {message: $message}}}}}
  - kind: cancelled
    bare: true
    json: {type: RUN_FINISHED, threadId: $run.session, runId: $run.response, outcome: {type: cancelled}, usage: $run.usage, metadata: *reason}
  # The standard reads message and code; KAP reads error.
  - kind: error
    bare: true
    json:
      type: RUN_ERROR
      message: &cause {$or: [$message, the run failed]}
      code: $code
      error: {code: {$or: [$code, error]}, message: *cause}
      usage: $run.usage
      metadata: {$optional: {dragoman: {$optional: {data: $data}}}}

  - {kind: "*", part: slot, json: *slot}
  - {kind: "*", json: *slot}
