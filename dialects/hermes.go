package dialects

import "github.com/dragoman/dragoman/internal/plug"

func hermes() plug.Dialect { return plug.Dialect{Name: "hermes"} }
