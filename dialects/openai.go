package dialects

import "github.com/dragoman/dragoman/internal/plug"

func openai() plug.Dialect { return plug.Dialect{Name: "openai"} }
