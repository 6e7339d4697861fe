dialect: noisy
decode:
  - {emit: drop}
