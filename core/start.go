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
	if e.health != nil {
		if err := e.health(); err != nil {
			return RunInfo{}, e.explain(err, "run")
		}
	}
	settings := e.Settings()
	if err := e.runs.admit(request.Principal, settings); err != nil {
		return RunInfo{}, err
	}
	defer e.runs.count(request.Principal, -1)
	release, err := e.claims.lock(ctx, scoped{request.Principal, request.Run})
	if err != nil {
		return RunInfo{}, e.explain(err, "run")
	}
	defer release()
	a := admission{engine: e, settings: settings, doc: &runDoc{Request: &request, Roles: request.Caller.Roles, RunInfo: RunInfo{
		Principal: request.Principal, ID: request.Run, Session: request.Session, Mode: request.Mode,
		Dialect: request.Dialect, Origin: request.Origin, State: StateRunning, Created: time.Now(), Pin: settings.Pin,
	}}}
	info, err := a.start(ctx)
	return info, e.explain(err, "session")
}

// admission is one request on its way into a session.
type admission struct {
	engine   *Engine
	settings *Settings
	doc      *runDoc
	route    Route
	// agent is the session's choice from now on.
	agent  string
	stored storedStart
}

func (a *admission) start(ctx context.Context) (RunInfo, error) {
	e, doc, request, settings := a.engine, a.doc, a.doc.Request, a.settings
	session, err := e.loadSession(ctx, doc.sessionKey())
	if err != nil {
		return RunInfo{}, err
	}
	route, agent, err := settings.choose(settings.RoutesFor(doc.Principal, doc.Roles), &session.Session, request.Upstream, request.Agent)
	if a.route, a.agent = route, agent; agent == "" && cmp.Or(request.Upstream, request.Agent, session.Agent) != "" {
		a.agent = route.Name
	}
	if err == nil {
		err = e.checkTokens(ctx, doc, settings)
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
		err = a.makeRoom(ctx, session)
	}
	if err == nil && doc.Merge != nil && (session.Active != "" || session.Deleting) { // making room may have changed the conversation
		if session, err = e.loadSession(ctx, doc.sessionKey()); err == nil {
			err = e.readInput(ctx, doc, session, settings, route)
		}
	}
	request.Messages = nil
	if err == nil {
		err = a.passBreaker()
	}
	if err == nil {
		session, err = a.enter(ctx, session)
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
	r := newRun(e, doc, settings, request.Caller)
	r.locked(func() {
		if a.stored.event != nil {
			r.log.addStored(a.stored)
		}
		r.begin(session)
	})
	return info, nil
}

// passBreaker gives the run to a fallback while its route's breaker is open. The session keeps its choice.
func (a *admission) passBreaker() error {
	err := a.engine.upstreams.allow(a.route.Name, a.settings)
	if err == nil {
		return nil
	}
	fallback, found := a.engine.fallbackFor(a.doc, a.settings, a.route)
	if !found {
		return err
	}
	a.doc.reroute(fallback)
	return nil
}

// makeRoom gives an active run that is ending, or abandoned, the chance to go.
func (a *admission) makeRoom(ctx context.Context, session *sessionDoc) error {
	e, doc := a.engine, a.doc
	if session.Deleting {
		if err := e.deleter.deleteSession(ctx, doc.sessionKey(), func(*sessionDoc) bool { return false }); !errors.Is(err, ErrNotFound) {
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
	if a.route.NoTokens && a.settings.Policies[a.route.Name].Fallback == "" || !doc.Request.Queue { // the owner needs them only to start a queued turn
		yield.Caller = yield.Caller.withoutTokens()
	}
	if doc.Request.Regenerate && doc.Request.Messages != nil {
		if _, err := e.router.call(ctx, command{Verb: verbCancel, Principal: doc.Principal, Run: session.Active}); err != nil && !isVerdict(err) {
			return err
		}
	}
	answer, err := e.router.call(ctx, yield)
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
func (a *admission) enter(ctx context.Context, loaded *sessionDoc) (session *sessionDoc, err error) {
	e, doc, settings := a.engine, a.doc, a.settings
	var added []string
	stored := false
	defer func() {
		if err != nil {
			a.withdraw(ctx, added, stored, isVerdict(err))
		}
	}()
	if loaded.ID != doc.Session { // the run is in a hidden session, which is new
		loaded = &sessionDoc{Session: Session{ID: doc.Session}}
	}
	if !loaded.exists() {
		if err = e.countSession(ctx, doc.sessionKey(), settings); err != nil {
			return nil, err
		}
		defer func() {
			if err != nil || !doc.NewSession {
				e.sessions.release(doc.Principal, nil)
			}
		}()
	}
	if session, err = a.enterAtOnce(ctx, loaded); !errors.Is(err, errStepwise) {
		stored = !isVerdict(err)
		return session, err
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
	session, err = e.updateLoaded(ctx, doc.sessionKey(), loaded, a.place)
	if err == nil && session.Active != doc.ID {
		e.reaper.doubt(doc.key()) // whoever starts a queued run indexes it; this entry can go
	}
	return session, err
}

func (a *admission) place(s *sessionDoc) error {
	e, doc, settings := a.engine, a.doc, a.settings
	if doc.NewSession = !s.exists(); doc.NewSession {
		s.Created, s.Parent = doc.Created, doc.Parent
	}
	if err := doc.Merge.applyTo(s); err != nil {
		return err
	}
	s.Updated, s.Agent, s.Upstream = doc.Created, a.agent, a.route.Name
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
func (a *admission) withdraw(ctx context.Context, files []string, stored, refused bool) {
	e, doc := a.engine, a.doc
	if refused {
		for _, id := range files {
			_ = e.files.delete(ctx, doc.sessionKey(), id) // it goes with the session otherwise
		}
		if stored {
			_ = e.journal.Delete(ctx, doc.key().key(spaceRun)) // the reaper tries again
		}
	} else if stored {
		e.reaper.setDisowned(doc.key(), true)
	}
	e.reaper.doubt(doc.key())
}
