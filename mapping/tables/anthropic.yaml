dialect: anthropic
