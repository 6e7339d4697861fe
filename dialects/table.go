package dialects

import (
	"github.com/dragoman/dragoman/dialects/plug"
	downstream "github.com/dragoman/dragoman/downstreams/table"
)

// tableRoutes is no dialect of its own: it serves the clients that users' tables define.
func tableRoutes() plug.Dialect { return plug.Dialect{Name: "table", Mount: downstream.Mount} }
