package core

import (
	"cmp"
	"context"
	"errors"
	"time"
)

// callTimeout covers the takeover of a run whose owner has just died.
const callTimeout = 15 * time.Second

// Start admits a turn and returns once it is stored. The agent is called
// afterwards: its failures end the run, and are not errors here.
func (e *Engine) Start(ctx context.Context, request Request) (RunInfo, error) {
	ctx, cancel := e.bounded(ctx, callTimeout)
	defer cancel()
	if err := errors.Join(checkID("session", request.Session), checkID("run", request.Run)); err != nil {
		return RunInfo{}, err
	}
	request.Session, request.Run = cmp.Or(request.Session, mintID("ses_")), cmp.Or(request.Run, mintID("run_"))
	settings, err := e.admit(request.Principal)
	if err != nil {
		return RunInfo{}, err
	}
	defer e.count(request.Principal, -1)
	release, err := e.claims.lock(ctx, scoped{request.Principal, request.Run})
	if err != nil {
		return RunInfo{}, e.explain(err, "run")
	}
	defer release()
	info, err := e.start(ctx, &request, settings)
	return info, e.explain(err, "session")
}

// admit counts the request as a run until the caller counts it off.
func (e *Engine) admit(who Principal) (*Settings, error) {
	if e.health != nil {
		if err := e.health(); err != nil {
			return nil, e.explain(err, "run")
		}
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	switch s := e.settings; {
	case e.draining:
		return nil, refuse(CodeDraining, "the proxy is shutting down").retryAfter(2 * time.Second)
	case s.Runs > 0 && e.admitted >= s.Runs:
		return nil, refuse(CodeOverloaded, "the proxy is at its limit of %d runs", s.Runs).retryAfter(2 * time.Second)
	case s.RunsPerUser > 0 && e.perUser[who] >= s.RunsPerUser:
		return nil, refuse(CodeRateLimit, "you are at the limit of %d runs at once", s.RunsPerUser).retryAfter(2 * time.Second)
	}
	e.countLocked(who, 1)
	return e.settings, nil
}

func (e *Engine) count(who Principal, change int) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.countLocked(who, change)
}

func (e *Engine) countLocked(who Principal, change int) {
	e.admitted += change
	if e.perUser[who] += change; e.perUser[who] == 0 {
		delete(e.perUser, who)
	}
}

func (e *Engine) start(ctx context.Context, request *Request, settings *Settings) (RunInfo, error) {
	doc := &runDoc{Request: request, RunInfo: RunInfo{
		Principal: request.Principal, ID: request.Run, Session: request.Session, Mode: request.Mode,
		Dialect: request.Dialect, Origin: request.Origin, State: StateRunning, Created: time.Now(), Pin: settings.Pin,
	}}
	session, err := e.loadSession(ctx, doc.sessionKey())
	if err != nil {
		return RunInfo{}, err
	}
	route, agent, err := settings.choose(&session.Session, request.Upstream, request.Agent)
	chosen := agent
	if agent == "" && cmp.Or(request.Upstream, request.Agent, session.Agent) != "" {
		chosen = route.Name
	}
	if err == nil {
		err = e.readInput(ctx, doc, session, settings, route)
	}
	if err != nil {
		return RunInfo{}, err
	}
	doc.Upstream, doc.UpstreamDialect, request.Agent = route.Name, route.Dialect, agent
	if request.Mode == ModeAside || request.Mode == ModeBackground {
		err = e.hide(ctx, doc, session)
	} else {
		err = e.makeRoom(ctx, doc, session, route)
	}
	if err == nil && doc.Merge != nil && (session.Active != "" || session.Deleting) { // making room may have changed the conversation
		if session, err = e.loadSession(ctx, doc.sessionKey()); err == nil {
			err = e.readInput(ctx, doc, session, settings, route)
		}
	}
	request.Messages = nil
	if err == nil {
		err = e.breakers.allow(route.Name, settings)
	}
	if err == nil {
		session, err = e.enter(ctx, doc, session, settings, chosen)
	}
	if err != nil {
		return RunInfo{}, err
	}
	info := doc.RunInfo
	doc.NewSession = false
	if session.Active != doc.ID {
		info.State, info.Behind = StateQueued, session.Active
		return info, nil
	}
	r := e.newRun(doc, settings, request.Caller)
	r.begin(session)
	return info, nil
}

// makeRoom gives an active run that is ending, or abandoned, the chance to go.
func (e *Engine) makeRoom(ctx context.Context, doc *runDoc, session *sessionDoc, route Route) error {
	if session.Deleting {
		if err := e.deleteSession(ctx, doc.sessionKey(), func(*sessionDoc) bool { return false }); !errors.Is(err, ErrNotFound) {
			return err
		}
		return nil
	}
	if session.Active == "" {
		return nil
	}
	if _, err := e.loadRun(ctx, doc.key()); err == nil {
		return runExists(doc.ID)
	}
	yield := command{Verb: verbYield, Principal: doc.Principal, Run: session.Active, Caller: doc.Request.Caller}
	if route.NoTokens || !doc.Request.Queue { // the owner needs them only to start a queued turn
		yield.Caller.Token, yield.Caller.IDToken = "", ""
	}
	if doc.Request.Regenerate && doc.Request.Messages != nil {
		if _, err := e.call(ctx, command{Verb: verbCancel, Principal: doc.Principal, Run: session.Active}); err != nil && !isVerdict(err) {
			return err
		}
	}
	answer, err := e.call(ctx, yield)
	switch {
	case err == nil && !answer.State.Ended() && !doc.Request.Queue:
		return busy(session.Active)
	case CodeOf(err) == CodeNotRunning || errors.Is(err, ErrNotFound):
		return nil
	}
	return err
}

func busy(active string) *Error {
	return &Error{Code: CodeBusy, Message: "session already has an active stream", Run: active}
}

func runExists(id string) *Error {
	return &Error{Code: CodeExists, Message: "a run with this id exists", Run: id}
}

// enter stores a run and gives it its place in the session. The index entry
// comes first, so that whatever a crash leaves behind is found.
func (e *Engine) enter(ctx context.Context, doc *runDoc, loaded *sessionDoc, settings *Settings, agent string) (session *sessionDoc, err error) {
	var added []string
	stored := false
	defer func() {
		if err != nil {
			e.withdraw(ctx, doc, added, stored, isVerdict(err))
		}
	}()
	if !loaded.exists() || loaded.ID != doc.Session {
		if err = e.countSession(ctx, doc.sessionKey(), settings); err != nil {
			return nil, err
		}
		defer func() {
			if err != nil || !doc.NewSession {
				e.sessions.release(doc.Principal, nil)
			}
		}()
	}
	if err = e.mark(ctx, doc.key().ownedKey(e.self)); err != nil {
		return nil, err
	}
	if added, err = e.files.storeAll(ctx, settings, doc); err != nil {
		return nil, err
	}
	if doc.revision, err = e.put(ctx, doc.key().key(spaceRun), doc, 0); errors.Is(err, ErrConflict) {
		return nil, runExists(doc.ID)
	} else if err != nil {
		return nil, err
	}
	stored = true
	if loaded.ID != doc.Session { // the run is in a hidden session, which is new
		loaded = &sessionDoc{Session: Session{ID: doc.Session}}
	}
	session, err = e.updateLoaded(ctx, doc.sessionKey(), loaded, func(s *sessionDoc) error { return e.place(s, doc, settings, agent) })
	if err == nil && session.Active != doc.ID {
		e.doubt(doc.key()) // whoever starts a queued run indexes it; this entry can go
	}
	return session, err
}

func (e *Engine) place(s *sessionDoc, doc *runDoc, settings *Settings, agent string) error {
	if doc.NewSession = !s.exists(); doc.NewSession {
		s.Created, s.Parent = doc.Created, doc.Parent
	}
	if err := doc.Merge.applyTo(s); err != nil {
		return err
	}
	s.Updated, s.Agent, s.Upstream = doc.Created, agent, doc.Upstream
	switch {
	case s.Deleting:
		return refuse(CodeBusy, "the session is being deleted")
	case s.Active == "":
		s.Active, s.Owner, s.Handle = doc.ID, e.self, Handle{}
	case !doc.Request.Queue:
		return busy(s.Active)
	case len(s.Queue) >= settings.Followups:
		return refuse(CodeRateLimit, "the session is at its limit of %d queued followups", settings.Followups).retryAfter(2 * time.Second)
	default:
		s.Queue = append(s.Queue, doc.ID)
	}
	if doc.Mode == ModeGoal {
		s.Goal = &Goal{Text: doc.Request.Prompt, Status: goalActive}
	}
	return nil
}

// withdraw undoes enter after a refusal. After a failure, when nobody knows
// what was written, it leaves the run to the reaper.
func (e *Engine) withdraw(ctx context.Context, doc *runDoc, files []string, stored, refused bool) {
	if refused {
		for _, id := range files {
			_ = e.files.delete(ctx, doc.sessionKey(), id) // it goes with the session otherwise
		}
		if stored {
			_ = e.journal.Delete(ctx, doc.key().key(spaceRun)) // the reaper tries again
		}
	} else if stored {
		e.setDisowned(doc.key(), true)
	}
	e.doubt(doc.key())
}

// setDisowned returns the earlier setting.
func (e *Engine) setDisowned(run scoped, disowned bool) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	was := e.disowned[run]
	if delete(e.disowned, run); disowned {
		e.disowned[run] = true
	}
	return was
}
