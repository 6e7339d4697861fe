package hermes

import (
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/dragoman/dragoman/core"
)

const (
	maxUnread = 4096
	// unreadFor is how long a page may take to open the stream of a run that it started.
	unreadFor = 5 * time.Second
)

// unreadRuns are the runs that were just started on this replica, and whose streams have not been read.
// The web page drops the stream of a session that its list calls idle, and would miss a quick ending.
type unreadRuns struct{ started *lru.Cache[runKey, time.Time] }

type runKey struct {
	who core.Principal
	run string
}

func newUnreadRuns() unreadRuns {
	started, _ := lru.New[runKey, time.Time](maxUnread) // fails only for a size below 1
	return unreadRuns{started}
}

func (u unreadRuns) add(run core.RunInfo)    { u.started.Add(runKey{run.Principal, run.ID}, time.Now()) }
func (u unreadRuns) remove(run core.RunInfo) { u.started.Remove(runKey{run.Principal, run.ID}) }

func (u unreadRuns) has(who core.Principal, run string) bool {
	at, found := u.started.Peek(runKey{who, run})
	return found && time.Since(at) < unreadFor
}
