# Hermes: named SSE frames on /api/chat/stream. translators/hermes holds the state.
dialect: hermes

# The agent's own ids mean nothing to a client, and its tracebacks are not for one.
ignore: [$session_id, $old_session_id, $new_session_id, $continuation_session_id, $stream_id, $traceback, $trace, $stack]

peek:
  messages: $session.messages
  answer: $answer
  ephemeral: $ephemeral
  pending: $pending
  session: $session.session_id
  new_session: $new_session_id

decode:
  - {frame: token, emit: text, set: {text: $text}}
  - {frame: reasoning, emit: reasoning, set: {text: $text}}
  - frame: [metering, context_status, title_status, state_saved, bg_task_complete, process_complete, initial]
    emit: bookkeeping
    set: &whole {name: $frame.name, value: $}

  - {frame: interim_assistant, when: {already_streamed: true}, emit: bookkeeping, set: *whole}
  - {frame: interim_assistant, emit: text, set: {text: $text, fresh: true}, ignore: [$already_streamed, $reasoning_echo]}

  - frame: tool
    emit: tool.start
    set:
      id: &call {$or: [$tid, $id, $tool_call_id, $tool_use_id, $call_id]}
      name: $name
      args: {$or: [$args, {}]}
      preview: $preview
      skill: $skill
    ignore: [$event_type, $is_error]
  - frame: tool_complete
    emit: tool.end
    set: {id: *call, name: $name, result: $preview, failed: $is_error, duration: {$scale: [$duration, 1000]}, code: $error_code, message: $error, blob: $blob_ref}
    ignore: [$event_type, $args]

  # A side stream's word that nothing is pending.
  - {frame: [approval, clarify], when: {approval_id: null, clarify_id: null, command: null, description: null, question: null}, emit: drop}
  - frame: approval
    when: {message: null, description: {not: [null, ""]}, command: {not: [null, ""]}}
    emit: prompt
    set: {id: $approval_id, type: approval, message: {$concat: [$description, "\n", $command]}, command: $command, data: {description: $description}}
    ignore: &mirror [$pending_count, $_webui_mirror_token, $_gateway_mirror, $_gateway_mirror_token, $run_id]
  - frame: approval
    emit: prompt
    set:
      id: $approval_id
      type: {$or: [$kind, approval]}
      message: {$or: [$message, $description, $command, "Allow the agent to go on?"]}
      command: {$optional: $command}
      plan: $plan
      tool: $tool_call_id
      expires: {$scale: [$expires_at, 1000]}
    ignore: *mirror
  - frame: clarify
    emit: prompt
    set:
      id: $clarify_id
      type: question
      message: {$or: [$question, "The agent needs an answer."]}
      choices: {$optional: $choices_offered}
      schema: $schema
      tool: $tool_call_id
      expires: {$scale: [$expires_at, 1000]}
    ignore: [$kind, $requested_at, $pending_count]

  - {frame: title, emit: title, set: {text: $title}}
  - {frame: pending_steer_leftover, emit: leftover, set: {text: $text}}
  - {frame: todo_state, when: {plan: {exists: true}}, emit: plan, set: {plan: $plan}, ignore: [$todos, $summary, $version]}
  - {frame: todo_state, emit: activity, set: {id: todos, type: todos, value: {todos: $todos, summary: $summary}}}
  - {frame: compressing, emit: compaction, set: {status: started, message: $message, before: $before_tokens, after: $after_tokens}}
  - {frame: compressed, emit: compaction, set: {status: completed, message: $message, before: $before_tokens, after: $after_tokens}}
  - {frame: warning, emit: notice, set: {status: {$or: [$level, warning]}, code: $type, message: $message, retry: $retry_after, data: $data}}
  - {frame: goal, emit: notice, set: {status: info, code: goal, message: $message, data: {state: $state}}}
  # A Hermes client starts the next turn by itself. Others get it as a suggestion.
  - frame: goal_continue
    emit: bookkeeping
    set: *whole
    also: [{when: {continuation_prompt: {not: [null, ""]}}, emit: followups, set: {items: [$continuation_prompt]}}]

  # An ending repeats the agent's whole session. Clients get the proxy's instead.
  - frame: done
    emit: done
    set: {status: $terminal_state, result: $result}
    ignore: $session
    also: &usage
      - when: {usage: {exists: true}}
        emit: usage
        set: {input: $usage.input_tokens, output: $usage.output_tokens, total: $usage.total_tokens, cost: $usage.estimated_cost, model: $usage.used_model, data: $usage}
  - {frame: stream_end, emit: signal}
  - {frame: cancel, emit: cancelled, set: {message: $message}, ignore: &ending [$session, $type, $status, $error, $journal_last_seq], also: *usage}
  - {frame: apperror, when: {type: cancelled}, emit: cancelled, set: {message: $message}, ignore: *ending, also: *usage}
  - frame: apperror
    when: {type: interrupted}
    emit: error
    set: {code: turn_interrupted, message: &cause {$or: [$message, $error.message, $error]}, data: &advice {$or: [$data, {$optional: {hint: $hint}}]}}
    ignore: *ending
    also: *usage
  - frame: [apperror, error]
    emit: error
    set: {code: {$or: [$code, $type, $error.code, error]}, message: *cause, data: *advice}
    ignore: *ending
    also: *usage

  - {when: {frame.name: {prefix: dragoman.}}, emit: lift, set: *whole}

id: {$concat: [$run.id, ":", $run.seq]}

# args: those of the call that ends. bare: a custom event can go under its own name.
# transcript, usage: the conversation and its counts, on an ending. answer: that of a side question.
vars: [args, bare, todos, transcript, usage, answer]

encode:
  - {kind: [text, reasoning, tool.start, title, plan, activity, compaction, notice, usage], when: {child: {exists: true}}, frame: &slot {$concat: [dragoman., $run.kind]}, json: $}
  - {kind: text, frame: token, json: &delta {text: {$concat: [$gap, $text]}}}
  - {kind: reasoning, frame: reasoning, json: *delta}
  - {kind: bookkeeping, frame: $name, json: $value}
  - {kind: [start, tool.open, tool.args, steer, usage], skip: true}

  - kind: tool.start
    frame: tool
    json: {event_type: tool.started, name: $name, preview: {$or: [$preview, null]}, args: {$or: [{$object: $args}, {}]}, tid: $id, id: $id, skill: $skill}
  - kind: tool.end
    when: {run.args: {exists: true}}
    frame: tool_complete
    json:
      event_type: tool.completed
      name: $name
      preview: {$or: [{$text: $result}, $message, {$text: $result}]}
      args: {$object: $run.args}
      tid: $id
      id: $id
      is_error: {$or: [$failed, false]}
      duration: {$scale: [$duration, 0.001]}
      error: $message
      error_code: $code
      blob_ref: $blob

  - kind: prompt
    when: {type: question}
    frame: clarify
    json:
      clarify_id: $id
      question: {$or: [$message, "The agent needs an answer."]}
      choices_offered: {$or: [$choices, []]}
      session_id: $run.session
      kind: clarify
      requested_at: {$scale: [$run.ms, 0.001]}
      expires_at: {$scale: [$expires, 0.001]}
      schema: $schema
      tool_call_id: $tool
  - kind: prompt
    when: {run.native: true, data.description: {exists: true}}
    frame: approval
    json: {approval_id: $id, command: $command, description: $data.description, session_id: $run.session, pending_count: 1}
  - kind: prompt
    frame: approval
    json:
      approval_id: $id
      command: {$or: [$command, ""]}
      description: {$or: [$message, "Allow the agent to go on?"]}
      message: $message
      kind: $type
      plan: $plan
      tool_call_id: $tool
      expires_at: {$scale: [$expires, 0.001]}
      session_id: $run.session
      pending_count: 1

  - {kind: title, when: {text: null}, skip: true}
  - {kind: title, frame: title, json: {session_id: $run.session, title: $text}}
  # The proxy has queued this text as the next turn, so a client must not send it again.
  - {kind: leftover, when: {origin: {exists: true}}, skip: true}
  - {kind: leftover, frame: pending_steer_leftover, json: {session_id: $run.session, text: $text}}
  - {kind: plan, when: {run.todos: {exists: true}}, frame: todo_state, json: {session_id: $run.session, stream_id: $run.id, todos: $run.todos, version: 1, plan: $plan}}
  - kind: activity
    when: {type: todos, value.todos: {exists: true}}
    frame: todo_state
    json: {session_id: $run.session, stream_id: $run.id, todos: $value.todos, summary: $value.summary}
  - kind: compaction
    when: {status: [started, running]}
    frame: compressing
    json: {session_id: $run.session, message: {$or: [$message, Compressing context]}, before_tokens: $before, after_tokens: $after}
  - kind: compaction
    when: {status: completed}
    frame: compressed
    json: {session_id: $run.session, old_session_id: $run.session, new_session_id: $run.session, message: {$or: [$message, Context compressed]}, before_tokens: $before, after_tokens: $after}
  - {kind: notice, when: {code: goal, data.state: {exists: true}}, frame: goal, json: {session_id: $run.session, state: $data.state, message: $message}}
  - {kind: notice, frame: warning, json: {type: $code, message: {$or: [$message, $code, ""]}, level: $status, retry_after: $retry, data: $data}}

  # Names that a client or an EventSource would act on.
  - kind: custom
    when:
      name: [token, reasoning, interim_assistant, tool, tool_complete, approval, clarify, title, title_status, pending_steer_leftover,
        todo_state, compressing, compressed, warning, goal, goal_continue, done, stream_end, cancel, apperror, error, metering,
        context_status, state_saved, bg_task_complete, process_complete, initial, open]
    frame: *slot
    json: $
  - {kind: custom, when: {run.bare: true}, frame: $name, json: $value}

  - kind: done
    when: {run.answer: {exists: true}}
    frame: done
    json: {session: $run.transcript, usage: {$or: [$run.usage, {}]}, ephemeral: true, answer: $run.answer}
    also: &close [{frame: stream_end, json: {session_id: $run.session}}]
  - kind: done
    frame: done
    json: {session: $run.transcript, usage: {$or: [$run.usage, {}]}, terminal_state: $status, result: $result}
    also: *close
  - kind: cancelled
    frame: cancel
    json: {type: cancelled, status: cancelled, message: {$or: [$message, Cancelled]}, session_id: $run.session, session: $run.transcript, usage: $run.usage}
  - kind: error
    when: {code: turn_interrupted}
    frame: apperror
    json: {type: interrupted, recovery_control: true, terminal_state: interrupted-by-crash, message: $message, error: $message, hint: {$text: $data.hint}, session_id: $run.session, stream_id: $run.id, session: $run.transcript, usage: $run.usage}
  # As a type, these codes would make a failure read as another ending.
  - kind: error
    when: {code: [null, cancelled, interrupted]}
    frame: apperror
    json: {type: error, code: $code, terminal_state: errored, message: $message, error: $message, hint: {$text: $data.hint}, data: $data, session_id: $run.session, session: $run.transcript, usage: $run.usage}
  - kind: error
    frame: apperror
    json: {type: $code, terminal_state: errored, message: $message, error: $message, hint: {$text: $data.hint}, data: $data, session_id: $run.session, session: $run.transcript, usage: $run.usage}

  - {kind: "*", frame: *slot, json: $}
