package dialects

import "github.com/dragoman/dragoman/internal/plug"

func agui() plug.Dialect { return plug.Dialect{Name: "agui"} }
