# Agno's AgentOS. url: its base. model: the agent's id.
dialect: agno

request:
  path: "/agents/{model}/runs"
  form: {message: $message, stream: true, session_id: $session, user_id: &user {$concat: [$tenant, ":", $user]}}
calls:
  cancel: {path: "/agents/{model}/runs/{kept.run}/cancel", query: {session_id: $session}}
  answer:
    path: "/agents/{model}/runs/{kept.run}/continue"
    form:
      tools: {$map: [$answers, {$merge: [$item.question.data, {confirmed: $item.approved}]}]}
      stream: true
      session_id: $session
      user_id: *user

decode:
  - frame: [RunContent, ReasoningContentDelta]
    also:
      - {when: {reasoning_content: {exists: true}}, emit: reasoning, set: {text: $reasoning_content}}
      - {when: {content: {exists: true}}, emit: text, set: {text: $content}}
  - {frame: RunStarted, keep: {run: $run_id}}
  - {frame: ToolCallStarted, each: $tool, emit: tool.start, set: &call {id: $tool_call_id, name: $tool_name, args: {$or: [$tool_args, {}]}}}
  - frame: ToolCallCompleted
    emit: tool.end
    set: {id: $tool.tool_call_id, name: $tool.tool_name, result: $tool.result, failed: $tool.tool_call_error}
    also: [{emit: text, set: {text: "", fresh: true}}]
  - frame: RunPaused
    keep: {run: $run_id}
    also:
      - {each: $tools, also: [{when: &unconfirmed {requires_confirmation: true, confirmed: null}, emit: tool.start, set: *call}]}
      - {each: $tools, also: [{when: *unconfirmed, emit: prompt, set: {id: $tool_call_id, type: approval, tool: $tool_call_id, message: {$concat: ["Allow ", $tool_name, "?"]}, data: $}}]}
  - frame: RunCompleted
    emit: final
    set: {text: $content}
    also:
      - {when: {metrics: {exists: true}}, emit: usage, set: {input: $metrics.input_tokens, output: $metrics.output_tokens, total: $metrics.total_tokens}}
      - {emit: done}
  - {frame: RunError, emit: error, set: {message: $content}}
  - {frame: RunCancelled, emit: cancelled, set: {message: $reason}}
  - frame: [RunContinued, RunContentCompleted, ToolCallError, ModelRequestStarted, ModelRequestCompleted, ReasoningStarted, ReasoningCompleted]
    emit: drop
