# The Koder agent stream: one envelope and eight types, never a ninth.
dialect: koder

common: {child: $child_id}
ignore: [$id, $ts, $type, $run_id, $seq]
peek: {seq: $seq, ts: $ts, type: $type, asides: $payload.dragoman}

decode:
  - {when: {type: text.delta}, emit: text, set: {text: $payload.text}}
  - {when: {type: reasoning.delta}, emit: reasoning, set: {text: $payload.text}}

  # The extension slot is a finished call, whose output holds the event.
  - {when: {type: tool.start, payload.call_id: {prefix: dragoman.}, payload.tool: {prefix: dragoman.}}, emit: signal}
  - when: {type: tool.end, payload.call_id: {prefix: dragoman.}, payload.tool: {prefix: dragoman.}}
    emit: lift
    set: {name: $payload.tool, value: $payload.output}

  - when: {type: tool.start}
    emit: tool.start
    set: {id: $payload.call_id, name: {$or: [$payload.tool, tool]}, args: {$or: [$payload.input, {}]}, skill: $payload.skill_id}
  - when: {type: tool.end, payload.ok: {exists: true, not: true}}
    emit: tool.end
    set: &failure
      id: $payload.call_id
      failed: true
      result: $payload.output
      blob: $payload.blob_ref
      duration: $payload.duration_ms
      code: {$or: [$payload.error_code, $payload.error.code, $payload.error]}
      message: {$or: [$payload.error_message, $payload.error.message, $payload.error]}
  - {when: {type: tool.end, payload.ok: {exists: false}, payload.error: {exists: true}}, emit: tool.end, set: *failure}
  # Other dialects have no place for a reference but the result.
  - when: {type: tool.end, payload.output: {exists: false}, payload.blob_ref: {exists: true}}
    emit: tool.end
    set: {id: $payload.call_id, result: {blob_ref: $payload.blob_ref}, blob: $payload.blob_ref, duration: $payload.duration_ms}
    ignore: [$payload.ok, $payload.error]
  - when: {type: tool.end}
    emit: tool.end
    set: {id: $payload.call_id, result: $payload.output, blob: $payload.blob_ref, duration: $payload.duration_ms}
    ignore: [$payload.ok, $payload.error]

  - {when: {type: step.boundary, payload.step: {exists: true}}, emit: lift, set: {name: dragoman.step, value: $payload.step}}
  - when: {type: step.boundary}
    emit: step
    set:
      name: {$or: [$payload.step_kind, step]}
      status: completed
      type: $payload.step_kind
      index: $payload.step_index
      checkpoint: $payload.checkpoint_id

  - when: {type: child.spawn}
    emit: child.start
    set: {child: $payload.child_id, parent: $child_id, text: $payload.prompt, tools: $payload.tools_allowed, name: $payload.name, tool: $payload.call_id}

  # A proposal is read both ways. The decoder keeps the prompt if the run waits for approval, and the plan if not.
  - when: {type: plan.proposal}
    emit: plan
    set: {plan: $payload.plan}
    also:
      - {when: {payload.prompt: {exists: true}}, emit: lift, set: {name: dragoman.prompt, value: $payload.prompt}}
      - {when: {payload.prompt: {exists: false}}, emit: prompt, set: {id: $payload.plan.id, type: plan, plan: $payload.plan}}

  - when: {type: run.lifecycle, payload.state: [planning, awaiting_approval, running, paused, redirecting]}
    emit: phase
    set: {status: $payload.state, message: $payload.reason}
    also:
      - {when: {payload.answer: {exists: true}}, emit: lift, set: {name: dragoman.answer, value: $payload.answer}}
  - when: {type: run.lifecycle, payload.state: done}
    emit: done
    set: {message: $payload.reason, result: $payload.result, status: $payload.status, dropped: $payload.dropped_count}
    ignore: &ending [$payload.dragoman, $payload.warning]
  - when: {type: run.lifecycle, payload.state: aborted}
    emit: cancelled
    set: {message: $payload.reason, dropped: $payload.dropped_count}
    ignore: *ending
  - when: {type: run.lifecycle, payload.state: error}
    emit: error
    set: {message: $payload.reason, code: $payload.code, data: $payload.data, dropped: $payload.dropped_count}
    ignore: *ending

  # An item of a final state's "dragoman" list.
  - {frame: aside, emit: lift, set: {name: $name, value: $value}}

vars: [ulid, call, plan, index, step_kind, duration, answer, asides, warning, loss]
id: $run.seq
envelope: {id: $run.ulid, ts: $run.time, type: null, run_id: $run.id, child_id: {$or: [$child, null]}, seq: $run.seq}

encode:
  - {kind: text, json: {type: text.delta, payload: {text: {$concat: [$gap, $text]}}}}
  - {kind: reasoning, json: {type: reasoning.delta, payload: {text: {$concat: [$gap, $text]}}}}
  - {kind: [start, tool.open, tool.args, steer, answer], skip: true}
  # No user wants a card for these. They wait for the final state, and go in its "dragoman" list.
  - {kind: [usage, title, state, state.patch], skip: true}
  - {kind: bookkeeping, drop: true}

  - kind: tool.start
    json: {type: tool.start, payload: {call_id: $id, tool: $name, input: {$or: [$args, {}]}, skill_id: $skill}}
  - kind: tool.end
    when: {failed: true, code: {prefix: KAI-}}
    json:
      type: tool.end
      payload: {call_id: $id, ok: false, output: $result, blob_ref: $blob, error: $code, error_message: $message, duration_ms: $run.duration}
  - kind: tool.end
    when: {failed: true}
    json:
      type: tool.end
      payload:
        {call_id: $id, ok: false, output: $result, blob_ref: $blob, error: KAI-TOOL-0001, error_code: $code, error_message: $message, duration_ms: $run.duration}
  - kind: tool.end
    when: {blob: {exists: true}, result.blob_ref: {exists: true}}
    json: {type: tool.end, payload: {call_id: $id, ok: true, blob_ref: $blob, error: null, duration_ms: $run.duration}}
  - kind: tool.end
    json: {type: tool.end, payload: {call_id: $id, ok: true, output: {$or: [$result, null]}, blob_ref: $blob, error: null, duration_ms: $run.duration}}

  # A boundary is the end of a step. One in progress is shown only if it has something to read.
  - {kind: step, when: {status: [started, running], text: [null, ""]}, skip: true}
  - kind: step
    when: {run.native: true, index: {exists: true}}
    json: {type: step.boundary, payload: {step_index: $run.index, step_kind: $run.step_kind, checkpoint_id: $checkpoint}}
  - kind: step
    when: {status: {not: [started, running]}}
    json: {type: step.boundary, payload: {step_index: $run.index, step_kind: $run.step_kind, checkpoint_id: $checkpoint, step: $}}

  - kind: child.start
    json:
      type: child.spawn
      child_id: {$or: [$parent, null]}
      payload: {child_id: $child, prompt: {$or: [$text, ""]}, tools_allowed: {$or: [$tools, []]}, name: $name, call_id: $tool}
  - {kind: child.end, when: {run.native: true, implied: true}, skip: true}
  - kind: child.end
    when: {status: cancelled}
    json: {type: run.lifecycle, payload: {state: aborted, reason: {$or: [$message, null]}}}
  - kind: child.end
    when: {status: error}
    json: {type: run.lifecycle, payload: {state: error, reason: {$or: [$message, null]}, code: $code}}
  - kind: child.end
    json: {type: run.lifecycle, payload: {state: done, reason: {$or: [$message, null]}, result: $result}}

  - {kind: plan, json: {type: plan.proposal, payload: {plan: $run.plan}}}
  - {kind: prompt, when: {run.native: true, type: plan}, json: {type: plan.proposal, payload: {plan: $run.plan}}}
  - {kind: prompt, json: {type: plan.proposal, payload: {plan: $run.plan, prompt: $}}}

  - kind: phase
    when: {status: [planning, awaiting_approval, running, paused, redirecting]}
    json: {type: run.lifecycle, payload: {state: $status, reason: {$or: [$message, null]}, answer: $run.answer}}
  - {kind: phase, drop: true}
  - kind: done
    json:
      type: run.lifecycle
      payload:
        {state: done, reason: {$or: [$message, $run.loss, null]}, result: $result, status: $status, dropped_count: $dropped, warning: $run.warning, dragoman: $run.asides}
  - kind: cancelled
    json:
      type: run.lifecycle
      payload: {state: aborted, reason: {$or: [$message, $run.loss, null]}, dropped_count: $dropped, warning: $run.warning, dragoman: $run.asides}
  - kind: error
    json:
      type: run.lifecycle
      payload: {state: error, reason: {$or: [$message, null]}, code: $code, data: $data, dropped_count: $dropped, warning: $run.warning, dragoman: $run.asides}

  # An agent's event of an unknown type cannot pass as it came.
  - kind: custom
    when: {run.native: true, verbatim: true}
    json: {type: tool.start, payload: {call_id: $run.call, tool: dragoman.custom, input: {code: KAI-STREAM-PROTO-0002, type: $name}}}
    also: &slot-end
      - json:
          type: tool.end
          payload: {call_id: $run.call, tool: {$concat: [dragoman., $run.kind]}, ok: true, output: $, error: null, duration_ms: 0}
  - kind: "*"
    json: &slot-start {type: tool.start, payload: {call_id: $run.call, tool: {$concat: [dragoman., $run.kind]}, input: {}}}
    also: *slot-end
  - {kind: [prompt, usage, title, state, state.patch], part: slot, json: *slot-start, also: *slot-end}
