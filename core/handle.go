package core

import (
	"cmp"
	"context"
	"time"
)

// parkWait is how long a question is kept from the store while its link may be about to park.
const parkWait = 150 * time.Millisecond

func (l *agentLink) takeHandle(handle Handle) (changed bool) {
	handle.Session = cmp.Or(handle.Session, l.handle.Session)
	changed, l.handle = handle != l.handle, handle
	return changed
}

// setHandle leaves the write to the next commit, which it asks for.
func (l *agentLink) setHandle(handle Handle) {
	if l.takeHandle(handle) {
		l.handleChanged = true
		l.run.log.commitBy(0)
	}
}

// awaitParking comes before a commit. It gives a link that closes on a new question
// the time to say so, and a crash then spares any question that a user has seen.
func (l *agentLink) awaitParking() {
	if r := l.run; r.prompts.areNew() && !l.handle.Parks && r.canPark() {
		r.log.awaitFor(r.ctx, parkWait, func() bool { return r.stage != stageStreaming })
	}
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
		if !s.exists() {
			return ErrNotFound
		}
		var handle Handle
		var upstream string
		r.locked(func() { handle, upstream = l.handle, r.route.Name }) // the latest, should two writes overlap
		active := s.Active == r.doc.ID
		if lost = !active || s.Owner != r.engine.self; active {
			s.Handle = handle
		}
		unnamed := s.Upstreams[upstream] == "" && !s.Created.After(r.doc.Created) // and not a new session under the same id
		if handle.Session != "" && (active || unnamed) {
			s.setUpstream(upstream, handle.Session)
		} else if !active {
			return errUnchanged
		}
		return nil
	}
	r.unlocked(func() {
		_ = r.engine.persist(r.ctx, func(ctx context.Context) error { // fails only once the session or the run is gone
			known := cmp.Or(r.session.Load(), &sessionDoc{})
			session, err := r.engine.updateLoaded(ctx, r.doc.sessionKey(), known.clone(), change)
			if err == nil && !lost {
				r.session.Store(session)
			}
			return err
		})
	})
	if lost && r.stage.isLive() {
		r.giveUp() // its new owner had no handle and ends it, so no text may be shown here
	}
}
