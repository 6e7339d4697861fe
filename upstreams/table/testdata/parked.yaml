dialect: parked
request: {json: {q: $message}}
calls:
  cancel: {method: DELETE, path: "/jobs/{kept.job}"}
  answer: {path: "/jobs/{kept.job}/reply", json: {ask: $prompt, ok: $approved}}
decode:
  - {when: {t: sofar}, emit: text, cumulative: true, set: {text: $s}}
  - {when: {t: ask}, keep: {job: $job}, emit: prompt}
  - {when: {t: end}, emit: done}
