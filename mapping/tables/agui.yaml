dialect: agui
