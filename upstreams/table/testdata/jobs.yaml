dialect: jobs
request:
  path: "/threads/{kept.thread}/jobs?by={message}"
  query: {tag: [a, b], after: $kept.cursor}
  headers: {X-Note: $message}
  form: {q: $message}
  keep: {job: $job.id}
calls:
  open: {path: /threads, json: {owner: $user}, keep: {thread: $id}}
  stream: {method: GET, path: "/jobs/{kept.job}/events"}
  cancel: {method: DELETE, path: "/jobs/{kept.job}"}
  steer: {path: "/jobs/{kept.job}/hint", text: $text}
  answer: {path: "/jobs/{kept.job}/reply", json: {ask: $prompt, ok: $approved}}
decode:
  - {when: {t: say}, keep: {cursor: $at}, emit: text, set: {text: $s}}
  - {when: {t: ask}, emit: prompt, set: {id: $ask}}
  - {when: {t: end}, emit: done}
