dialect: openai
