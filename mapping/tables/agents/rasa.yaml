# Rasa's REST channel. url: its base. It answers a failure with no message at all, which fails the run.
dialect: rasa

request:
  path: /webhooks/rest/webhook
  query: {stream: true}
  json: {sender: $session, message: $message} # the sender names the conversation

# Each frame is a whole message.
decode:
  - when: {recipient_id: {exists: true}}
    also:
      - {when: {text: {exists: true}}, emit: text, set: {text: $text, fresh: true}}
      - {when: {image: {exists: true}}, emit: files, set: {items: [{hosted_uri: $image}]}}
      - {when: {buttons.0: {exists: true}}, emit: followups, set: {items: {$map: [$buttons, $item.title]}}}
      - {when: {custom: {exists: true}}, emit: custom, set: {name: custom, value: $custom}}
