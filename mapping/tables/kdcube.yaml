# KDCube chat, over SSE and Socket.IO. Rules go by the envelope's type, since
# most types can ride more than one route.
dialect: kdcube
mend: true
private: [user_obj]
ignore: [type, timestamp, ts, service, conversation, route, metadata, subagent]
common: {child: $subagent.child_conversation_id, agent: $event.agent}
peek:
  whole: $
  type: $type
  conversation: $conversation.conversation_id
  turn: $conversation.turn_id
  subagent: $subagent
  agent: $event.agent
  marker: $delta.marker
  index: $delta.index
  state: $data.state

decode:
  - when: {type: chat.delta, delta.marker: [answer, thinking], delta.completed: true, delta.text: ["", null]}
    emit: signal
  - when: {type: chat.delta, delta.marker: [answer, null]}
    emit: text
    set: {text: $delta.text}
    ignore: &chunk [text, idx, event.step, event.status, event.title, delta.index, delta.completed, data, extra.format, extra.artifact_name]
  - {when: {type: chat.delta, delta.marker: thinking}, emit: reasoning, set: {text: $delta.text}, ignore: *chunk}
  - {when: {type: chat.delta, extra.sub_type: dragoman.text}, emit: text, set: {text: $delta.text}, ignore: [text, idx, event, delta, data, extra]}
  - {when: {type: chat.delta, extra.sub_type: dragoman.reasoning}, emit: reasoning, set: {text: $delta.text}, ignore: [text, idx, event, delta, data, extra]}
  - when: {type: chat.delta}
    emit: artifact
    set:
      text: $delta.text
      type: $delta.marker
      name: {$or: [$extra.artifact_name, $extra.sub_type, $delta.marker]}
      subtype: $extra.sub_type
      format: $extra.format
      title: $extra.title
      fresh: {$not: $delta.index}
      completed: $delta.completed
    ignore: *chunk

  # What another dragoman had no KDCube word for.
  - {when: {custom: true}, emit: custom, set: {name: $type, value: $data}, ignore: [event]}
  - when: {type: dragoman.prompt, data.message: {exists: false}}
    emit: prompt
    set: &asked {id: $data.id, type: $data.type, message: {$or: [$data.message, $event.markdown, $event.title]}, choices: $data.choices, command: $data.command}
  - {when: {type: {prefix: dragoman.}}, emit: lift, set: {name: $type, value: $data}}
  - {when: {event.step: dragoman.prompt}, emit: prompt, set: *asked}

  # Redacted params describe the arguments, and are not the arguments.
  - when: {type: react.tool.call, data.params.redacted: true}
    emit: tool.start
    set: {id: $data.tool_call_id, name: $data.tool_id, args: {}}
    also: &ranAlready
      - when: {event.status: completed, data.executed: true}
        emit: tool.end
        set: &result {id: $data.tool_call_id, name: $data.tool_id, result: $data.result, duration: $data.duration_ms}
      - when: {event.status: error}
        emit: tool.end
        set: &failure
          id: $data.tool_call_id
          name: $data.tool_id
          result: $data.result
          duration: $data.duration_ms
          failed: true
          code: $data.error_code
          message: {$or: [$data.error.items.0.message, $data.error.message, $data.error]}
  - when: {type: react.tool.call}
    emit: tool.start
    set: {id: $data.tool_call_id, name: $data.tool_id, args: {$or: [$data.params, {}]}}
    also: *ranAlready
  - {when: {type: react.tool.result, event.status: error}, emit: tool.end, set: *failure}
  - {when: {type: react.tool.result}, emit: tool.end, set: *result}
  - {when: {type: react.tool.rejected}, emit: tool.end, set: *failure}

  - {when: {type: chat.start, subagent.child_conversation_id: {exists: true}}, emit: child.start, set: {name: $event.agent, text: $data.message}}
  - {when: {type: chat.start}, emit: signal}
  - {frame: [ready, session_info, server_shutdown, pong], emit: signal}
  - {when: {type: timeline.external.steer.interrupted, data.immediate_stop: true}, emit: signal, set: {status: stopped}}
  - {when: {type: timeline.external.steer.interrupted}, emit: signal}
  - when: {type: chat.complete, data.error_message: {not: [null, ""]}}
    emit: error
    set: {message: $data.error_message, code: $data.error_type}
    ignore: [data]
    also: [{emit: final, set: {text: $data.final_answer}}]
  - when: {type: chat.complete}
    emit: done
    set: {result: $data.result, status: $data.outcome.status, message: $data.outcome.message}
    ignore: [data.request_id, data.tenant, data.project, data.user, data.session_id, data.conversation_id, data.turn_id]
    also:
      - {when: {data.final_answer: {exists: true}}, emit: final, set: {text: $data.final_answer}}
      - {when: {data.followups.0: {exists: true}}, emit: followups, set: {items: $data.followups}}
  - when: {type: chat.error}
    emit: error
    set: {message: {$or: [$data.error.message, $data.error, $data.message]}, code: $data.error_type, data: $data.details}

  # A status ends the turn only if no chat.complete or chat.error does.
  - {when: {type: conv.status, subagent: {exists: true}}, emit: signal}
  - {when: {type: conv.status, data.completion: interrupted}, emit: error, set: {code: turn_interrupted, message: "the agent's worker died during the turn"}, ignore: [data, event]}
  - {when: {type: conv.status, data.completion: rollback}, emit: error, set: {code: rollback, message: the agent could not queue the turn}, ignore: [data, event]}
  - {when: {type: conv.status, data.state: error}, emit: error, ignore: [data, event]}
  - {when: {type: conv.status, data.state: idle, data.completion: success}, emit: done, ignore: [data, event]}
  - {when: {type: conv.status}, emit: bookkeeping, set: &frame {name: $frame.name, value: $}}

  - {when: {type: chat.files}, emit: files, set: &items {items: $data.items, title: $event.title}}
  - {when: {type: chat.citations}, emit: citations, set: *items}
  - {when: {type: chat.followups}, emit: followups, set: {items: $data.items}}
  - {when: {type: chat.conversation.title}, emit: title, set: {text: $data.title}, ignore: &titled [event.markdown, data.conversation_id, data.turn_id]}
  - {when: {event.step: files, event.status: completed, data.items: {exists: true}}, emit: files, set: *items}
  - {when: {event.step: citations, event.status: completed, data.items: {exists: true}}, emit: citations, set: *items}
  - {when: {event.step: followups, event.status: completed, data.items: {exists: true}}, emit: followups, set: {items: $data.items}}
  - {when: {event.step: conversation_title, data.title: {exists: true}}, emit: title, set: {text: $data.title}, ignore: *titled}
  - when: {type: accounting.usage}
    emit: usage
    set:
      input: $data.total_input_tokens
      output: $data.llm_output_sum
      total: $data.total_tokens
      cost: $data.cost_total_usd
      model: $data.breakdown.0.model
      data: {$optional: {breakdown: {$optional: $data.breakdown}}}
  - when: {type: chat.compaction}
    emit: compaction
    set:
      id: $data.compaction_id
      status: {$or: [$data.status, $event.status]}
      type: $data.kind
      message: $event.title
      before: $data.before_tokens
      after: $data.after_tokens

  - when: {type: {prefix: [rate_limit., gateway.]}, event.status: error}
    emit: notice
    set:
      status: error
      code: $type
      message: &wording {$or: [$data.rate_limit.user_message, $data.user_message, $data.message, $event.title, $type]}
      retry: &retry {$or: [$data.rate_limit.retry_after_sec, $data.retry_after, {$scale: [$data.rate_limit.retry_after_hours, 3600]}]}
      data: $data
  - when: {type: {prefix: [rate_limit., gateway.]}}
    emit: notice
    set: {status: {$or: [$data.rate_limit.notification_type, $data.notification_type, warning]}, code: $type, message: *wording, retry: *retry, data: $data}
  - when: {type: chat.service, data.message: {exists: true}}
    emit: notice
    set: {status: {$or: [$data.level, info]}, code: $event.step, message: $data.message, retry: $data.retry_after, data: $data.details}

  # The platform's own workflow.
  - when: {type: [chat.conversation.accepted, chat.conversation.turn.completed, chat.turn.summary, chat.attachments, solver.react.decision, turn.header]}
    emit: bookkeeping
    set: *frame
  - {when: {type: {prefix: [timeline.external., event.continuation., queue.continuation., analytics., economics.]}}, emit: bookkeeping, set: *frame}
  - {when: {type: chat.step, event.step: [workflow_start, workflow_complete, context.graph]}, emit: bookkeeping, set: *frame}
  - {when: {type: chat.step, event.step: {prefix: conversation.persist.}}, emit: bookkeeping, set: *frame}

  # Any other type is a step.
  - frame: chat_service
    emit: step
    set:
      subtype: service
      name: &stepName {$or: [$event.step, $type]}
      status: $event.status
      title: $event.title
      text: $event.markdown
      type: $type
      data: {$optional: $data}
  - frame: chat_step
    emit: step
    set: &step
      name: *stepName
      status: $event.status
      title: $event.title
      text: $event.markdown
      type: $type
      index: $extra.index
      checkpoint: $extra.checkpoint
      data: {$optional: $data}
  - {frame: message, when: {event.step: {exists: true}}, emit: step, set: *step}

vars: [user_session, tenant, project, user, user_type, index, answer, followups, last]
id: {$concat: [$run.id, ":", $run.seq, $run.last]}
envelope:
  type: chat.step
  timestamp: $run.time
  ts: $run.ms
  service: {request_id: $run.id, tenant: $run.tenant, project: $run.project, user: $run.user, user_type: $run.user_type}
  conversation: {session_id: $run.user_session, conversation_id: $run.session, turn_id: $run.id}
  event: {agent: {$or: [$agent, assistant]}, step: stream, status: completed}
  data: {}
  subagent: {$optional: {child_conversation_id: $child}}

encode:
  - kind: text
    when: {child: null}
    frame: chat_delta
    json: {type: chat.delta, event: &running {status: running}, delta: {text: &joined {$concat: [$gap, $text]}, marker: answer, index: $run.index, completed: false}}
  - kind: reasoning
    when: {child: null}
    frame: chat_delta
    json: {type: chat.delta, event: *running, delta: {text: *joined, marker: thinking, index: $run.index, completed: false}}
  # Clients that know no subagents would take a child's answer for the parent's.
  - kind: [text, reasoning]
    frame: chat_delta
    json:
      type: chat.delta
      event: *running
      delta: {text: *joined, marker: timeline_text, index: $run.index, completed: false}
      extra: {format: markdown, artifact_name: {$concat: [subagent., $child, ., $run.kind]}, sub_type: {$concat: [dragoman., $run.kind]}}
  - {kind: text, part: close, frame: chat_delta, json: {type: chat.delta, event: *running, delta: {text: "", marker: answer, index: $run.index, completed: true}}}
  - {kind: reasoning, part: close, frame: chat_delta, json: {type: chat.delta, event: *running, delta: {text: "", marker: thinking, index: $run.index, completed: true}}}
  - kind: artifact
    when: {type: [null, "", answer, thinking]}
    frame: chat_delta
    json:
      type: chat.delta
      event: *running
      delta: {text: {$or: [$text, ""]}, marker: canvas, index: $run.index, completed: {$or: [$completed, false]}}
      extra: &artifact {artifact_name: {$or: [$name, artifact]}, format: {$or: [$format, text]}, sub_type: $subtype, title: $title}
  - kind: artifact
    frame: chat_delta
    json:
      type: chat.delta
      event: *running
      delta: {text: {$or: [$text, ""]}, marker: $type, index: $run.index, completed: {$or: [$completed, false]}}
      extra: *artifact

  - kind: start
    frame: chat_start
    json: {type: chat.start, event: {agent: user, step: turn, status: started, title: Turn Started}, data: {message: {$or: [$text, ""]}, queue_stats: {}}}
  - kind: start
    part: status
    frame: conv_status
    json: {type: conv.status, event: {step: conv.state, status: in_progress}, data: {state: in_progress, updated_at: $run.time, current_turn_id: $run.id}}

  - {kind: [tool.open, tool.args, steer], skip: true}
  - kind: tool.start
    when: {child: null}
    frame: chat_service
    json:
      type: react.tool.call
      event: {step: {$concat: [react.tool.call., $id]}, status: started, title: $name, markdown: $preview}
      data: {tool_id: $name, tool_call_id: $id, phase: call, executed: false, params: $args}
      route: chat_service
  - kind: tool.end
    when: {child: null, failed: true}
    frame: chat_service
    json:
      type: react.tool.result
      event: {step: &resultStep {$concat: [react.tool.result., $id]}, status: error, title: $name}
      data: &resultData {tool_id: $name, tool_call_id: $id, phase: result, executed: true, result: $result, error: $message, error_code: $code, duration_ms: $duration, blob_ref: $blob}
      route: chat_service
  - kind: tool.end
    when: {child: null}
    frame: chat_service
    json: {type: react.tool.result, event: {step: *resultStep, title: $name}, data: *resultData, route: chat_service}

  - kind: step
    when: {run.native: true, subtype: service}
    frame: chat_service
    json:
      type: {$or: [$type, chat.service]}
      event: &stepEvent {step: {$or: [$name, step]}, status: {$or: [$status, running]}, title: {$or: [$title, $name]}, markdown: $text}
      data: &data {$or: [{$object: $data}, {}]}
      route: chat_service
  - kind: step
    when: {run.native: true}
    frame: chat_step
    json: {type: {$or: [$type, chat.step]}, event: *stepEvent, data: *data, extra: &position {$optional: {index: $index, checkpoint: $checkpoint}}}
  # Clients give these names of steps a meaning of their own.
  - kind: step
    when: {name: {not: [files, citations, followups, conversation_title, dragoman.prompt]}}
    frame: chat_step
    json: {event: *stepEvent, data: *data, extra: *position}

  - kind: files
    when: {child: null}
    frame: chat_step
    json: {type: chat.files, event: {step: files, title: {$or: [$title, Files Ready]}}, data: &listed {count: $run.index, items: {$or: [$items, []]}}}
  - kind: citations
    when: {child: null}
    frame: chat_step
    json: {type: chat.citations, event: {step: citations, title: {$or: [$title, Citations]}}, data: *listed}
  - kind: followups
    when: {child: null}
    frame: chat_step
    json: {type: chat.followups, event: {step: followups, title: Follow-ups}, data: {items: {$or: [$items, []]}}}
  - kind: title
    when: {child: null}
    frame: chat_step
    json:
      type: chat.conversation.title
      event: {step: conversation_title, title: Conversation Title Updated}
      data: {conversation_id: $run.session, turn_id: $run.id, title: {$or: [$text, ""]}}
  - kind: usage
    when: {child: null}
    frame: chat_step
    json: &usage
      type: accounting.usage
      event: {step: accounting, title: Usage, markdown: {$concat: ["Token usage: ", $input, " in / ", $output, " out"]}}
      data:
        breakdown: {$or: [$data.breakdown, [{$optional: {model: $model, cost_usd: $cost}}]]}
        cost_total_usd: $cost
        total_input_tokens: $input
        llm_output_sum: $output
        total_tokens: $total
  - {kind: usage, part: shared, frame: chat_service, json: *usage}
  - kind: compaction
    frame: chat_compaction
    json:
      type: chat.compaction
      event: {step: context.compaction, status: {$or: [$status, completed]}, title: $message}
      data: {status: {$or: [$status, completed]}, kind: $type, compaction_id: $id, before_tokens: $before, after_tokens: $after}

  - kind: notice
    when: {code: {prefix: gateway.}}
    frame: chat_service
    json:
      type: $code
      event: {agent: gateway, step: gateway, status: error, title: $message}
      data: {$or: [{$object: $data}, {message: $message, retry_after: $retry}]}
      route: chat_service
  - kind: notice
    when: {code: {prefix: rate_limit.}, status: error}
    frame: chat_service
    json:
      type: $code
      event: {step: rate_limit, status: error, title: $message}
      data: &limit {$or: [{$object: $data}, {rate_limit: {user_message: $message, notification_type: $status, retry_after_sec: $retry}}]}
      route: chat_service
  - kind: notice
    when: {code: {prefix: rate_limit.}}
    frame: chat_service
    json: {type: $code, event: {step: rate_limit, title: $message}, data: *limit, route: chat_service}
  - kind: notice
    frame: chat_service
    json:
      type: chat.service
      event: {step: {$or: [$code, notice]}, title: $message}
      data: {message: {$or: [$message, ""]}, level: $status, retry_after: $retry, details: $data}
      route: chat_service

  # An answer shares its prompt's step, and so replaces the card.
  - kind: prompt
    frame: chat_step
    json:
      type: dragoman.prompt
      event:
        step: &promptStep {$or: [{$concat: [dragoman.prompt., $id]}, dragoman.prompt]}
        status: running
        title: {$or: [$message, The agent needs your answer]}
        markdown: {$concat: [$message, {$concat: ["\n\n    ", $command]}, {$concat: ["\n\nChoices: ", $choices]}, "\n\nYour next message is the answer. To approve, send \"yes\"."]}
      data: $
  - {kind: answer, frame: chat_step, json: {type: dragoman.answer, event: {step: *promptStep, title: Answered, markdown: $text}, data: $}}
  - {kind: phase, frame: chat_service, json: {type: dragoman.phase, event: {step: dragoman.phase, status: running}, data: $, route: chat_service}}

  - kind: done
    frame: chat_complete
    json:
      type: chat.complete
      event: &completed {title: Turn Completed}
      data: {final_answer: $run.answer, followups: $run.followups, result: $result, outcome: {$optional: {status: $status, message: $message}}}
  - kind: cancelled
    frame: chat_service
    json:
      type: timeline.external.steer.interrupted
      event: {step: timeline.external.steer, title: Turn interrupted by steer}
      data: {turn_id: $run.id, text: "", immediate_stop: true, reason: $message}
      route: chat_service
    also: [{frame: chat_complete, json: {type: chat.complete, event: *completed, data: {final_answer: $run.answer}}}]
  - kind: error
    when: {code: turn_interrupted}
    frame: conv_status
    json: &interrupted
      type: conv.status
      event: {step: conv.state, status: error}
      data: {state: error, updated_at: $run.time, current_turn_id: $run.id, completion: interrupted}
    also:
      - frame: chat_error
        json: &error {type: chat.error, event: {step: chat.error, status: error, title: Workflow Error}, data: {error: {$or: [$message, the turn failed]}, error_type: $code, details: $data}}
  - {kind: error, frame: chat_error, json: *error}
  - kind: [done, cancelled]
    part: status
    frame: conv_status
    json: {type: conv.status, event: {step: conv.state, status: idle}, data: {state: idle, updated_at: $run.time, current_turn_id: $run.id, completion: success}}
  - {kind: error, part: status, when: {code: turn_interrupted}, frame: conv_status, json: *interrupted}
  - kind: error
    part: status
    frame: conv_status
    json: {type: conv.status, event: {step: conv.state, status: error}, data: {state: error, updated_at: $run.time, current_turn_id: $run.id, completion: error}}
  - kind: phase
    part: status
    frame: conv_status
    json: {type: conv.status, event: {step: conv.state, status: $status}, data: {state: $status, updated_at: $run.time, current_turn_id: {$optional: $run.id}}}

  # A KDCube agent's own frames go out under the client's ids.
  - kind: bookkeeping
    when: {name: [chat_step, chat_service], value.type: {exists: true}}
    frame: $name
    json: &asItCame
      type: {$or: [$value.type, $name]}
      event: {step: {$or: [$value.event.step, $name]}, status: {$or: [$value.event.status, completed]}, title: $value.event.title, markdown: $value.event.markdown}
      data: {$or: [$value.data, {}]}
      extra: $value.extra
  - {kind: bookkeeping, skip: true}
  - {kind: custom, when: {run.native: true, verbatim: true, value.conversation: {exists: true}}, frame: $name, json: *asItCame}
  - {kind: custom, when: {run.native: true, verbatim: true}, frame: $name, bare: true, json: $value}
  # The part is chosen for an object whose name no client can take for one of KDCube's types.
  - kind: custom
    part: named
    frame: chat_step
    json: {type: $name, event: {step: {$concat: [$name, ., $run.seq]}, title: $name}, data: $value, custom: true}
  - kind: "*"
    frame: chat_step
    json: {type: {$concat: [dragoman., $run.kind]}, event: {step: {$concat: [dragoman., $run.kind, ., $run.seq]}, title: {$or: [$name, $run.kind]}}, data: $}
