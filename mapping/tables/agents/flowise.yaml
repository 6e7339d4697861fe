# Flowise's prediction API. url: its base. model: the flow's id.
dialect: flowise

request:
  path: &predict "/api/v1/prediction/{model}"
  json: {question: $message, chatId: $session, streaming: true}
calls:
  cancel: {method: PUT, path: "/api/v1/chatmessage/abort/{model}/{session}"}
  answer:
    path: *predict
    json:
      question: {$or: [$text, &verdict {$if: [$approved, proceed, reject]}]}
      chatId: $session
      streaming: true
      humanInput: {type: *verdict, startNodeId: $question.data.nodeId, feedback: $text}

decode:
  - {when: {event: token}, emit: text, set: {text: {$or: [$data, ""]}}}
  - {when: {event: thinking}, emit: reasoning, set: {text: {$or: [$data, ""]}}}
  # Only finished calls are reported by every flow.
  - when: {event: usedTools}
    each: $data
    also: &calls
      - {emit: tool.start, set: {name: $tool, args: {$or: [$toolInput, {}]}}}
      - {emit: tool.end, set: {name: $tool, result: {$or: [$toolOutput, $error]}, failed: $error}}
  - when: {event: sourceDocuments}
    emit: citations
    set: {items: {$map: [$data, &source {title: {$or: [$item.metadata.title, $item.metadata.source]}, url: $item.metadata.url}]}}
  - {when: {event: usageMetadata}, emit: usage, set: {input: $data.input_tokens, output: $data.output_tokens, total: $data.total_tokens}}
  - {when: {event: metadata, data.followUpPrompts: {exists: true}}, emit: followups, set: {items: {$json: {$json: $data.followUpPrompts}}}}
  - when: {event: action}
    each: $data
    also: &ask [{emit: prompt, set: {id: $id, type: approval, message: {$concat: [{$or: [$data.nodeLabel, The flow]}, ": proceed?"]}, data: $data}}]
  - {when: {event: error}, emit: error, set: {message: $data}}
  - {when: {event: abort}, emit: cancelled}
  - {when: {event: end}, emit: done}
  - {when: {event: [start, metadata, calledTools, agentFlowEvent, nextAgentFlow, agentFlowExecutedData, agentReasoning]}, emit: drop}
  # A flow that cannot stream answers with one object.
  - when: {event: null, chatId: {exists: true}}
    also:
      - {each: $usedTools, also: *calls}
      - {emit: text, set: {text: {$or: [$text, $json, ""]}, fresh: true}}
      - {when: {sourceDocuments.0: {exists: true}}, emit: citations, set: {items: {$map: [$sourceDocuments, *source]}}}
      - {each: $action, also: *ask}
      - {emit: done}
