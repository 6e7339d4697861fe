package check

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/dragoman/dragoman/internal/sim/client"
)

// probe is one check of a live server.
type probe struct {
	options Options
	dialect dialect
	client  *client.Client
	report  *Report
	// atRoot is true if the address has no path.
	atRoot bool

	step          string
	turns         []*turn // those of the current step
	headersJudged bool
}

// Server drives the server at address through a turn, a cancel, a busy session and
// a resume, each in a new session. address is the endpoint for AG-UI, and otherwise
// the base. The error is about the arguments: a server's failure is a finding.
func Server(ctx context.Context, address string, options Options) (*Report, error) {
	found, err := options.dialect()
	if err != nil {
		return nil, err
	}
	target, err := url.Parse(address)
	if err != nil || target.Host == "" || target.Scheme != "http" && target.Scheme != "https" {
		return nil, errors.New("the server's URL must start with http:// or https://, and name a host")
	}
	options.Wire = true
	options.Timeout = cmp.Or(options.Timeout, time.Minute)
	options.Prompt = cmp.Or(options.Prompt, "Say hello in one short sentence.")
	options.SlowPrompt = cmp.Or(options.SlowPrompt, "Be slow: count from 1 to 300, one number on each line.")
	target.RawQuery, target.User = "", nil
	p := &probe{options: options, dialect: found, report: newReport(target.String(), options), atRoot: strings.Trim(target.Path, "/") == ""}
	p.client = client.New(client.Options{
		URL: address, Endpoint: true, Dialect: options.Dialect, Transport: client.Shaped, Redial: true,
		Headers: options.Headers, Password: options.Password, Agent: options.Agent, Legacy: options.Legacy,
	})
	defer p.client.Close()
	p.run(ctx, "turn", p.wholeTurn)
	p.run(ctx, "cancel", p.cancelTurn)
	if options.Dialect == client.A2A { // a context may have many tasks at once
		p.run(ctx, "resume", p.resubscribe)
		return p.report, nil
	}
	p.run(ctx, "busy", p.busySession)
	p.run(ctx, "resume", p.resumeTurn)
	if p.resumeRule() != nil {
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
		p.cleanUp(ctx)
	}
	if p.report.Errors > errorsBefore {
		result = broken
	}
	p.report.Steps = append(p.report.Steps, Step{Name: name, Status: result.status, Detail: printable(result.detail, messageLength)})
}

// cleanUp leaves no turn of the step running, even when the check is interrupted.
func (p *probe) cleanUp(ctx context.Context) {
	for _, t := range p.turns {
		t.hangUp()
		if p.client.CanCancel() && t.run.ID != "" && t.ending == "" {
			bounded, cancel := context.WithTimeout(context.WithoutCancel(ctx), p.grace())
			_, _ = p.client.Cancel(bounded, t.run) // the cancel step judges this request
			cancel()
		}
	}
}

func (p *probe) isAGUI() bool {
	return p.options.Dialect == client.AGUI || p.options.Dialect == client.KAP
}

// resumeRule is nil if the dialect cannot read a run again.
func (p *probe) resumeRule() *Rule {
	return map[string]*Rule{client.Hermes: liveResume, client.Koder: koderT3}[p.options.Dialect]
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
	case client.StatusOf(err) == http.StatusUnauthorized:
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
		if p.isAGUI() { // its clients use fetch, which takes any type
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
