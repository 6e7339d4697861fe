dialect: kdcube
