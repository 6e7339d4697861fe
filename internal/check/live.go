package check

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"strings"
	"time"

	"github.com/dragoman/dragoman/internal/transport/remote"
)

// client makes one dialect's requests.
type client interface {
	// send starts a turn and opens its stream. It begins a session if t names
	// none. A session that is taken gives a *busyError.
	send(ctx context.Context, t *turn, prompt string) error
}

// canceller is a client whose dialect has a request that cancels.
type canceller interface {
	// cancel reports whether the server said that it has stopped a running turn.
	cancel(ctx context.Context, t *turn) (confirmed bool, err error)
}

// resumer is a client whose dialect can read a run again.
type resumer interface {
	// streamRequest asks for the frames of a run after a sequence number.
	streamRequest(run string, after int64) remote.Request
	resumeRule() *Rule
}

// busyError is a refusal of a second turn. active is the run that the server named.
type busyError struct {
	how, active string
	// mustName is set where the dialect promises the running turn's id.
	mustName bool
}

func (e *busyError) Error() string { return "the session is busy: " + e.how }

// probe is one check of a live server.
type probe struct {
	options Options
	dialect dialect
	remote  *remote.Client
	client  client
	report  *Report

	step          string
	turns         []*turn // those of the current step
	headersJudged bool
}

// Server drives the server at url through a turn, a cancel, a busy session and
// a resume, each in a new session. url is the endpoint for AG-UI, and otherwise
// the base. The error is about the arguments: a server's failure is a finding.
func Server(ctx context.Context, url string, options Options) (*Report, error) {
	found, err := options.dialect()
	if err != nil {
		return nil, err
	}
	connection, err := remote.New(remote.Options{URL: url, Headers: options.Headers})
	if err != nil {
		return nil, err
	}
	options.Wire = true
	options.Timeout = cmp.Or(options.Timeout, time.Minute)
	options.Prompt = cmp.Or(options.Prompt, "Say hello in one short sentence.")
	options.SlowPrompt = cmp.Or(options.SlowPrompt, "Be slow: count from 1 to 300, one number on each line.")
	target := connection.URL()
	target.RawQuery = ""
	p := &probe{options: options, dialect: found, remote: connection, report: newReport(target.String(), options)}
	p.client = found.newClient(p)
	p.run(ctx, "turn", p.wholeTurn)
	p.run(ctx, "cancel", p.cancelTurn)
	p.run(ctx, "busy", p.busySession)
	p.run(ctx, "resume", p.resumeTurn)
	if _, can := p.client.(resumer); can {
		p.run(ctx, "unknown-run", p.unknownRun)
	}
	return p.report, nil
}

// outcome is how a step went, unless it has flagged an error.
type outcome struct{ status, detail string }

func pass(format string, args ...any) outcome {
	return outcome{stepPassed, fmt.Sprintf(format, args...)}
}

func skip(format string, args ...any) outcome {
	return outcome{stepSkipped, fmt.Sprintf(format, args...)}
}

// broken is the outcome of a step that has flagged an error.
var broken = outcome{status: stepFailed}

func (p *probe) run(ctx context.Context, name string, exercise func(context.Context) outcome) {
	p.step, p.turns = name, nil
	errorsBefore := p.report.Errors
	result := skip("the first turn did not work")
	if len(p.report.Steps) == 0 || p.report.counts[[2]string{"turn", liveTurn.ID}] == 0 {
		bounded, cancel := context.WithTimeout(ctx, p.options.Timeout)
		result = exercise(bounded)
		cancel()
		p.normalizer(ctx)
	}
	if p.report.Errors > errorsBefore {
		result = broken
	}
	p.report.Steps = append(p.report.Steps, Step{Name: name, Status: result.status, Detail: printable(result.detail, messageLength)})
}

// normalizer leaves no turn of the step running, even when the check is interrupted.
func (p *probe) normalizer(ctx context.Context) {
	for _, t := range p.turns {
		t.hangUp()
		if c, can := p.client.(canceller); can && t.id != "" && t.ending == "" {
			bounded, cancel := context.WithTimeout(context.WithoutCancel(ctx), p.grace())
			_, _ = c.cancel(bounded, t) // the cancel step judges this request
			cancel()
		}
	}
}

// grace is how long something that the server has already done may take to show.
func (p *probe) grace() time.Duration { return min(2*time.Second, p.options.Timeout/5) }

// flag reports a finding that concerns no frame.
func (p *probe) flag(rule *Rule, format string, args ...any) outcome {
	message := printable(fmt.Sprintf(format, args...), messageLength)
	p.report.add(Finding{Rule: rule.ID, Severity: rule.Severity, Step: p.step, Message: message})
	return broken
}

// explain words an error for a finding.
func (p *probe) explain(err error) string {
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Sprintf("the timeout of %s passed", p.options.Timeout)
	case errors.Is(err, io.EOF):
		return "the response ended"
	case errors.Is(err, context.Canceled):
		return "the check was interrupted"
	case remote.StatusOf(err) == http.StatusUnauthorized:
		return err.Error() + " (a token, header or password is missing or wrong)"
	}
	return err.Error()
}

func (p *probe) judgeHeaders(header http.Header) {
	if p.headersJudged {
		return
	}
	p.headersJudged = true
	if kind, _, _ := mime.ParseMediaType(header.Get("Content-Type")); kind != "text/event-stream" {
		rule := liveType
		if _, usesFetch := p.client.(*aguiClient); usesFetch {
			rule = liveHeaders
		}
		p.flag(rule, "expected Content-Type: text/event-stream, found %q", header.Get("Content-Type"))
	}
	if caching := header.Get("Cache-Control"); !strings.Contains(caching, "no-cache") && !strings.Contains(caching, "no-store") {
		p.flag(liveHeaders, "expected Cache-Control: no-cache, found %q", caching)
	}
	if p.options.Dialect == "hermes" && header.Get("X-Accel-Buffering") != "no" {
		p.flag(liveHeaders, "expected X-Accel-Buffering: no")
	}
}
