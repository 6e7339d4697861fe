# OpenAI's Responses API. url: the base, ending in /v1. model: the model.
# Each turn has the whole conversation, which also suits servers that store nothing.
dialect: responses

request:
  path: /responses
  json:
    model: $model
    stream: true
    instructions: $system
    input: $history.responses
    tools: {$map: [$tools, {type: function, name: $item.name, description: $item.description, parameters: {$or: [$item.parameters, {type: object, properties: {}}]}, strict: false}]}

decode:
  - {when: {type: [response.output_text.delta, response.refusal.delta]}, emit: text, set: {id: $item_id, text: $delta}}
  - {when: {type: [response.reasoning_summary_text.delta, response.reasoning_text.delta]}, emit: reasoning, set: {id: $item_id, text: $delta}}
  - when: {type: response.output_item.done}
    each: $item
    also:
      # The page runs a function, and the server the others.
      - {when: {type: function_call}, emit: tool.start, set: {id: $call_id, name: $name, args: &args {$json: {$or: [$arguments, {}]}}}}
      - when: {type: mcp_call}
        emit: tool.start
        set: {id: $id, name: $name, args: *args}
        also: [{emit: tool.end, set: {id: $id, result: {$or: [$output, $error]}, failed: $error}}]
      - when: {type: web_search_call}
        emit: tool.start
        set: {id: $id, name: web_search, args: {$or: [$action, {}]}}
        also: [{emit: tool.end, set: {id: $id, result: $status}}]
  - {when: {type: response.output_text.annotation.added, annotation.url: {exists: true}}, emit: citations, set: {items: [{url: $annotation.url, title: $annotation.title}]}}
  - when: {type: [response.completed, response.incomplete]}
    also:
      - when: {response.usage: {exists: true}}
        emit: usage
        set: {input: $response.usage.input_tokens, output: $response.usage.output_tokens, total: $response.usage.total_tokens, model: $response.model}
      - {when: {type: response.completed}, emit: done}
      - {when: {type: response.incomplete, response.incomplete_details.reason: content_filter}, emit: done, set: {status: content_filter}}
      - {when: {type: response.incomplete, response.incomplete_details.reason: {not: content_filter}}, emit: done, set: {status: length}}
  - {when: {type: response.failed}, emit: error, set: {code: $response.error.code, message: $response.error.message}}
  - {when: {type: error}, emit: error, set: {code: {$or: [$code, $error.code]}, message: {$or: [$message, $error.message]}}}
  # The rest repeats the text or reports progress.
  - {when: {type: {prefix: response.}}, emit: drop}
