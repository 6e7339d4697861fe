apiVersion: v2
name: dragoman
description: A proxy that lets any agent chat client talk to any agent backend
type: application
version: 0.1.0
appVersion: "0.1.0"
home: https://github.com/dragoman/dragoman
