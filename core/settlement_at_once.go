package core

import (
	"context"
	"errors"
)

// settleAtOnce stores the rest of the log and all that settle does in one
// transaction, for a small run with nothing behind it. It reads nothing: the
// session's revision shows that the run's copy is current. If it returns false, nothing was stored.
func (s *settlement) settleAtOnce(tx Transaction) bool {
	r, l := s.run, &s.run.log
	defer l.resumeCommits()
	if !l.await(r.ctx, func() bool { return !l.committing }) || l.broken || l.stored == l.end() || r.link.handleChanged {
		return false
	}
	known, request := r.session.Load(), r.doc.Request
	if known == nil || !known.isDriving(r.doc.ID, r.engine.self) || len(known.Queue) > 0 ||
		int(l.end())+sizeOfRequest(request) >= largeRun || len(request.History) > 0 {
		return false
	}
	rest := l.cut()
	position := tx.Append(r.doc.key().key(spaceLog), rest.appendTo(nil), l.storedPosition)
	s.noteRun()
	if r.unlocked(func() { s.atOnce = s.commit(tx, known.clone()) == nil }); s.atOnce {
		l.noteStored(rest, position)
		l.scheduled = l.stored < l.end()
		l.publish()
	}
	return s.atOnce
}

func (l *runLog) resumeCommits() {
	if l.postponed = false; l.scheduled && !l.committing && !l.broken {
		l.armCommit()
	} else if l.commitTimer != nil {
		l.commitTimer.Stop()
	}
}

func (s *settlement) commit(tx Transaction, session *sessionDoc) error {
	r, e, key := s.run, s.run.engine, s.run.doc.sessionKey()
	ctx, cancel := context.WithTimeout(r.ctx, storeTimeout)
	defer cancel()
	o, err := r.log.finalOutcome(ctx, r.doc.stateAtStart(session))
	if err != nil {
		return err
	}
	c, err := e.transcripts.outline(ctx, key, session)
	if err != nil || len(o.requeued) > 0 || c.turn.run == r.doc.ID {
		return errStepwise
	}
	before := *session
	turn, reached := turnBatch(r.doc, session, o, r.ending)
	turn = turn.after(c, nil)
	data, err := codec.Marshal(turn)
	if err != nil {
		return err
	}
	s.turn = recordedTurn{reached: reached, messages: turn.Keep + len(turn.Messages), position: tx.Append(key.key(spaceTranscript), data, c.position)}
	s.makeFinal(o)
	s.free(session, o)
	tx.Put(expiryKey(s.final.Expires, spaceRun, r.doc.key()), indexEntry, AnyRevision)
	tx.Delete(r.doc.key().ownedKey(e.self))
	_, runErr := putIn(tx, r.doc.key().key(spaceRun), &s.final, AnyRevision)
	_, sessionErr := putIn(tx, key.key(spaceSession), session, session.revision)
	if err = errors.Join(runErr, sessionErr, e.countTokens(ctx, &s.final, r.settings)); err != nil {
		return err
	}
	if err = e.persist(r.ctx, tx.Commit); err != nil {
		s.title = ""
		return err
	}
	s.turn = recorded(e.transcripts.extend(key, &before, c, turn, len(data), s.turn.position), turn, reached)
	s.session, s.highlights = session, o.highlights
	return nil
}
