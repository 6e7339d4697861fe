package core

import (
	"cmp"
	"context"
)

func (l *agentLink) setHandle(handle Handle) {
	handle.Session = cmp.Or(handle.Session, l.handle.Session)
	l.handle, l.handleChanged = handle, l.handleChanged || handle != l.handle
}

// saveHandle stores the agent's ids if they have changed. It gives up the lock
// and waits out a failing store, since without them nobody could take the run over.
func (l *agentLink) saveHandle() {
	if !l.handleChanged {
		return
	}
	l.handleChanged = false
	r, lost := l.run, false
	change := func(s *sessionDoc) error {
		var handle Handle
		r.locked(func() { handle = l.handle }) // the latest, should two writes overlap
		active := s.Active == r.doc.ID
		if lost = !active || s.Owner != r.engine.self; active {
			s.Handle = handle
		}
		unnamed := s.Upstreams[r.route.Name] == "" && !s.Created.After(r.doc.Created) // and not a new session under the same id
		if handle.Session != "" && (active || unnamed) {
			s.setUpstream(r.route.Name, handle.Session)
		} else if !active {
			return errUnchanged
		}
		return nil
	}
	r.unlocked(func() {
		_ = r.engine.persist(r.ctx, func(ctx context.Context) error { // fails only once the session or the run is gone
			_, err := r.engine.changeSession(ctx, r.doc.sessionKey(), change)
			return err
		})
	})
	if lost && r.stage.isLive() {
		r.giveUp() // its new owner had no handle and ends it, so no text may be shown here
	}
}
