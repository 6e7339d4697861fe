# Google's Agent Development Kit (adk api_server). url: its base. model: the app.
dialect: adk

request:
  path: /run_sse
  json:
    appName: $model
    userId: &user {$concat: [$tenant, ":", $user]}
    sessionId: $kept.session
    streaming: true
    newMessage: {role: user, parts: [{text: $message}]}
calls:
  open: {path: "/apps/{model}/users/{tenant}:{user}/sessions", json: {}, keep: {session: $id}}
  answer:
    path: /run_sse
    json:
      appName: $model
      userId: *user
      sessionId: $kept.session
      streaming: true
      newMessage:
        role: user
        parts: {$map: [$answers, {functionResponse: {id: $item.prompt, name: adk_request_confirmation, response: {confirmed: $item.approved}}}]}

decode:
  - when: {partial: true}
    each: $content.parts
    also:
      - {when: {thought: true}, emit: reasoning, set: {text: $text}}
      - {when: {thought: false}, emit: text, set: {text: $text}}
  - {when: {errorCode: {exists: true}}, emit: error, set: {code: $errorCode, message: {$or: [$errorMessage, $errorCode]}}}
  - {when: {error: {exists: true}}, emit: error, set: {message: $error}}
  - {when: {$: {prefix: '{"error"'}}, emit: error, set: {message: $}} # some versions do not escape the text
  # A whole event repeats what was streamed, if anything was.
  - when: {author: {exists: true}}
    also:
      - {emit: reasoning, cumulative: true, set: {text: {$concat: {$map: [{$or: [$content.parts, []]}, {$if: [$item.thought, $item.text]}]}}}}
      - {emit: final, set: {text: {$concat: {$map: [$content.parts, {$if: [$item.thought, "", $item.text]}]}}}}
      - {emit: text, set: {text: "", fresh: true}}
      - each: $content.parts
        also:
          - when: {functionCall.name: adk_request_confirmation}
            emit: prompt
            set: {id: $functionCall.id, type: approval, tool: $functionCall.args.originalFunctionCall.id, message: {$or: [$functionCall.args.toolConfirmation.hint, "Allow this tool call?"]}}
          - when: {functionCall.name: {not: [null, adk_request_confirmation]}}
            emit: tool.start
            set: {id: $functionCall.id, name: $functionCall.name, args: {$or: [$functionCall.args, {}]}}
          - when: {functionResponse.name: {not: [null, adk_request_confirmation]}}
            emit: tool.end
            set: {id: $functionResponse.id, name: $functionResponse.name, result: $functionResponse.response, failed: $functionResponse.response.error}
      - when: {usageMetadata: {exists: true}}
        emit: usage
        set: {input: $usageMetadata.promptTokenCount, output: $usageMetadata.candidatesTokenCount, total: $usageMetadata.totalTokenCount}
