package dialects

import "github.com/dragoman/dragoman/internal/plug"

func anthropic() plug.Dialect { return plug.Dialect{Name: "anthropic"} }
