package dialects

import "github.com/dragoman/dragoman/internal/plug"

func vercel() plug.Dialect { return plug.Dialect{Name: "vercel"} }
