package dialects

import "github.com/dragoman/dragoman/internal/plug"

func koder() plug.Dialect { return plug.Dialect{Name: "koder"} }
