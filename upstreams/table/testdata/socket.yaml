dialect: socket
framing: websocket
request: {json: {q: $message}}
calls: {answer: {send: {ok: $approved}}, steer: {send: {hint: $text}}, cancel: {send: stop}}
decode:
  - {when: {t: say}, emit: text, set: {text: $s}}
  - {when: {t: ask}, emit: prompt}
  - {when: {t: end}, emit: drop}
