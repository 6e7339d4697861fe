package dialects

import "github.com/dragoman/dragoman/internal/plug"

func kdcube() plug.Dialect { return plug.Dialect{Name: "kdcube"} }
