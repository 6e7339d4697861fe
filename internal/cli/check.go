package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/signal"
	"slices"
	"strings"
	"time"

	"github.com/bytedance/sonic"
	"github.com/spf13/pflag"

	"github.com/dragoman/dragoman/internal/check"
)

func init() {
	commands["check"] = command{
		usage:   "check --dialect DIALECT [flags] FILE|URL",
		summary: "Check a recorded stream (- is standard input) or a live server against a dialect's rules",
		setup: func(flags *pflag.FlagSet) func(environment, []string) error {
			var f checkFlags
			flags.StringVar(&f.Dialect, "dialect", "", "`DIALECT` to check against: agui, kap, hermes, kdcube, koder or a2a")
			flags.StringVar(&f.format, "format", "text", "`FORMAT` of the report: text, json or junit")
			flags.BoolVar(&f.list, "list", false, "list the rules, of one dialect or of all")
			flags.BoolVar(&f.Legacy, "legacy", false, "AG-UI: check for clients before 1.0 too")
			flags.BoolVar(&f.Wire, "wire", false, "the file is exactly what a server sent: hold its line ends and event rate against it")
			flags.StringVar(&f.token, "token", "", "live: bearer `TOKEN` (default $DRAGOMAN_CHECK_TOKEN)")
			flags.StringVar(&f.Password, "password", "", "live: Hermes `PASSWORD` (default $DRAGOMAN_CHECK_PASSWORD)")
			flags.StringArrayVarP(&f.headers, "header", "H", nil, "live: `'NAME: VALUE'` to send with every request")
			flags.StringVar(&f.Agent, "agent", "", "live: `NAME` of the agent, model or bundle")
			flags.StringVar(&f.Prompt, "prompt", "", "live: `TEXT` that gets a short answer")
			flags.StringVar(&f.SlowPrompt, "slow-prompt", "", "live: `TEXT` that keeps the agent busy for some seconds")
			flags.DurationVar(&f.Timeout, "timeout", time.Minute, "live: limit of each step")
			return f.run
		},
	}
}

type checkFlags struct {
	check.Options
	format, token string
	headers       []string
	list          bool
}

func (f *checkFlags) run(env environment, args []string) error {
	switch {
	case !slices.Contains([]string{"text", "json", "junit"}, f.format):
		return usagef("--format is text, json or junit, not %q", f.format)
	case f.list:
		return f.listRules(env.out)
	case f.Dialect == "":
		return usagef("check needs --dialect")
	case len(args) != 1:
		return usagef("check takes one file or URL, or - for standard input, but got %d", len(args))
	}
	if _, err := check.Rules(f.Dialect); err != nil {
		return usageError{err}
	}
	examine := f.recording
	if strings.Contains(args[0], "://") {
		examine = f.server
	}
	result, err := examine(env, args[0])
	if err != nil {
		return err
	}
	if err := f.write(env.out, result); err != nil || result.Passed {
		return err
	}
	return errFailed
}

func (f *checkFlags) recording(env environment, path string) (*check.Report, error) {
	name, input, err := openInput(env, []string{path})
	if err != nil {
		return nil, err
	}
	defer input.Close()
	result, err := check.Recording(name, input, f.Options)
	if err != nil {
		return nil, usageError{err}
	}
	return result, nil
}

func (f *checkFlags) server(_ environment, url string) (*check.Report, error) {
	if scheme, _, _ := strings.Cut(strings.ToLower(url), "://"); scheme != "http" && scheme != "https" {
		return nil, usagef("check reaches a server over http or https, not %q", scheme)
	}
	if err := f.gatherCredentials(); err != nil {
		return nil, err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	result, err := check.Server(ctx, url, f.Options)
	if err != nil {
		return nil, usageError{err}
	}
	return result, nil
}

func (f *checkFlags) gatherCredentials() error {
	if f.Password == "" && f.Dialect == "hermes" {
		f.Password = os.Getenv("DRAGOMAN_CHECK_PASSWORD")
	}
	f.Headers = map[string]string{}
	if token := cmp.Or(f.token, os.Getenv("DRAGOMAN_CHECK_TOKEN")); token != "" {
		f.Headers["Authorization"] = "Bearer " + token
	}
	for _, header := range f.headers {
		name, value, found := strings.Cut(header, ":")
		if !found {
			return usagef("--header takes 'NAME: VALUE', and one has no colon")
		}
		f.Headers[http.CanonicalHeaderKey(strings.TrimSpace(name))] = strings.TrimSpace(value)
	}
	return nil
}

func (f *checkFlags) write(out io.Writer, result *check.Report) error {
	switch f.format {
	case "json":
		return writeCheckJSON(out, result)
	case "junit":
		return result.WriteJUnit(out)
	}
	_, err := fmt.Fprint(out, result)
	return err
}

func (f *checkFlags) listRules(out io.Writer) error {
	rules, err := check.Rules(f.Dialect)
	switch {
	case err != nil:
		return usageError{err}
	case f.format == "junit":
		return usagef("--list writes text or json")
	case f.format == "json":
		return writeCheckJSON(out, rules)
	}
	for _, rule := range rules {
		scope := strings.Join(rule.Dialects, ", ")
		if rule.Live {
			scope += "; live"
		}
		fmt.Fprintf(out, "%-4s %-8s %s (%s)\n", rule.ID, rule.Severity, rule.Summary, scope)
	}
	return nil
}

func writeCheckJSON(out io.Writer, value any) error {
	encoder := sonic.ConfigDefault.NewEncoder(out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}
