// Package core runs sessions and runs for every dialect alike. It knows no
// dialect and no HTTP: agents come in as an [Upstream], clients as a [View]
// and a [Client], and storage as a [Journal] and a [Cluster].
//
// Each run has one log. The replica that owns the run appends what the agent
// sends, and each client is a cursor that encodes the log for itself. The
// session's document names the owner and is changed only by compare-and-set,
// which is what allows one active run per session across replicas.
//
// The methods of [Engine] are goroutine-safe and work on any replica.
package core
