dialect: hermes
