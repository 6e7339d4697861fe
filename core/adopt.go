package core

import "context"

// rescue takes over the active run of a location's session if its owner is dead.
func (p *reaper) rescue(ctx context.Context, at location) error {
	if at.session == nil || at.session.Active == "" {
		return nil
	}
	if at.owner != p.engine.self {
		if alive, err := p.engine.cluster.Alive(ctx, at.owner); alive || err != nil {
			return err
		}
	}
	return p.adopt(ctx, scoped{at.info.Principal, at.session.Active}, at.owner)
}

// adopt makes this replica the owner of a run that from has left.
func (p *reaper) adopt(ctx context.Context, key scoped, from string) error {
	e := p.engine
	release, err := e.claims.lock(ctx, key)
	if err != nil {
		return err
	}
	defer release()
	if !e.runs.mayAdopt(key, from == e.self) {
		return nil
	}
	doc, err := e.loadRun(ctx, key)
	if err != nil {
		return err
	}
	defer p.doubt(key) // clears the index entry unless the run goes live
	if err := e.mark(ctx, key.ownedKey(e.self)); err != nil {
		return err
	}
	session, err := e.changeSession(ctx, doc.sessionKey(), func(s *sessionDoc) error {
		if !s.isDriving(key.id, from) {
			return errUnchanged
		}
		s.Owner = e.self
		return nil
	})
	if err != nil || !session.isDriving(key.id, e.self) {
		return err
	}
	if doc.Request == nil {
		doc.Request = &Request{} // it had ended, and its turn is in the transcript
	}
	doc.State = StateRunning
	if err := takeOver(ctx, newRun(e, doc, e.Settings(), Caller{}), session); err != nil {
		return err
	}
	e.counts.takeovers.Add(1)
	if from != e.self {
		_ = e.cluster.Publish(deposedTopic(from), nil) // it also checks by itself after any long absence
	}
	e.log.Info().Str("run", key.id).Str("from", from).Msg("took over a run")
	return nil
}
