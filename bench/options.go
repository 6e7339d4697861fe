package main

import (
	"errors"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/dragoman/dragoman/internal/sim/client"
)

var dialects = []string{client.AGUI, client.Hermes, client.KDCube, client.Koder}

// pair is the dialect of the agent and that of the client.
type pair struct{ agent, client string }

func (p pair) String() string { return p.agent + ":" + p.client }

type options struct {
	only, peers            []string
	pairs                  []pair
	rounds, slowest        int
	duration, warmup, soak time.Duration

	streams, rate, words, idle, live, watchers, history int

	binary, against, out, profile  string
	target, dialect, token, prompt string
	streamsGiven, soakCluster      bool
}

// presets are flags that stand in for those that are not given.
var presets = map[string]map[string]string{
	"quick": {
		"only": "paced,flat,idle,live,fanout", "pairs": "kdcube:agui", "peers": "nginx", "rounds": "1", "duration": "2s", "warmup": "500ms",
		"words": "1000", "idle": "2000", "live": "1000", "watchers": "200",
	},
	"short": {
		"only": "turns,ttft,paced", "pairs": "kdcube:kdcube", "peers": "nginx,caddy,haproxy", "rounds": "3", "duration": "1500ms", "warmup": "400ms",
	},
}

func (o *options) declare(f *pflag.FlagSet) {
	f.StringSliceVar(&o.only, "only", nil, "`SCENARIOS` to run (default all but soak): "+strings.Join(scenarioNames(), ", "))
	f.StringSlice("pairs", nil, "`AGENT:CLIENT` dialects, such as kdcube:agui (default all 16)")
	f.StringSliceVar(&o.peers, "peers", slices.Clone(allPeers), "`PEERS` to compare with; empty for none")
	f.Bool("quick", false, "a few small scenarios, in under a minute")
	f.Bool("short", false, "whole turns, the first token and the slowest paced pair, in about two minutes")
	f.IntVar(&o.slowest, "slowest", 2, "how many of the survey's slowest pairs get full rounds")
	f.IntVar(&o.rounds, "rounds", 5, "rounds of turns, ttft, paced and flat; the other scenarios get half")
	f.DurationVar(&o.duration, "duration", 3*time.Second, "the measured window of a round")
	f.DurationVar(&o.warmup, "warmup", time.Second, "load before the window")
	f.DurationVar(&o.soak, "soak", 10*time.Minute, "the length of the soak")
	f.BoolVar(&o.soakCluster, "soak-cluster", false, "soak a replica whose store is a separate nats-server, and so is not in its memory")
	f.IntVar(&o.streams, "streams", 200, "streams at once")
	f.IntVar(&o.rate, "rate", 50, "events a second on a paced stream")
	f.IntVar(&o.words, "words", 2000, "events of a flat-out run")
	f.IntVar(&o.idle, "idle", 10000, "idle streams")
	f.IntVar(&o.live, "live", 5000, "live runs")
	f.IntVar(&o.watchers, "watchers", 1000, "watchers of one run")
	f.IntVar(&o.history, "history", 10, "earlier turns of a session, set against ten times as many")
	f.StringVar(&o.binary, "binary", "", "the dragoman `FILE` to measure (default: build it)")
	f.StringVar(&o.against, "against", "", "another dragoman `FILE` to compare with in turns, ttft, paced and flat")
	f.StringVar(&o.out, "out", "bench/results", "`DIR` for the report")
	f.StringVar(&o.profile, "profile", "", "`DIR` for a CPU profile of each dragoman process")
	f.StringVar(&o.target, "target", "", "base `URL` of a deployment to measure, in place of the comparison")
	f.StringVar(&o.dialect, "dialect", client.AGUI, "with --target: the clients' `DIALECT`")
	f.StringVar(&o.token, "token", "", "with --target: bearer `TOKEN` (default $DRAGOMAN_BENCH_TOKEN)")
	f.StringVar(&o.prompt, "prompt", "Count from one to twenty.", "with --target: the `TEXT` for an agent other than bench's")
}

func parseFlags(flags *pflag.FlagSet, args []string) error {
	flags.SortFlags = false
	switch err := flags.Parse(args); {
	case errors.Is(err, pflag.ErrHelp):
		return err
	case err != nil:
		return usageError{err}
	case flags.NArg() > 0:
		return usagef("unexpected argument %q; see --help", flags.Arg(0))
	}
	return nil
}

func parseOptions(args []string) (*options, error) {
	o, flags := &options{}, pflag.NewFlagSet("bench", pflag.ContinueOnError)
	o.declare(flags)
	if err := parseFlags(flags, args); err != nil {
		return nil, err
	}
	var errs []error
	for _, preset := range []string{"quick", "short"} {
		chosen, _ := flags.GetBool(preset)
		for name, value := range presets[preset] {
			if chosen && !flags.Changed(name) {
				errs = append(errs, flags.Set(name, value))
			}
		}
	}
	flags.VisitAll(func(f *pflag.Flag) {
		kind, value := f.Value.Type(), f.Value.String()
		if (kind == "int" || kind == "duration") && (value == "0" || value == "0s" || value[0] == '-') {
			errs = append(errs, usagef("--%s must be more than 0", f.Name))
		}
	})
	o.streamsGiven = flags.Changed("streams")
	pairs, _ := flags.GetStringSlice("pairs")
	return o, errors.Join(append(errs, o.readPairs(pairs), o.checkWords())...)
}

func (o *options) readPairs(names []string) error {
	for _, name := range names {
		from, to, _ := strings.Cut(name, ":")
		if !slices.Contains(dialects, from) || !slices.Contains(dialects, to) {
			return usagef("--pairs: %q is not AGENT:CLIENT, each one of %s", name, strings.Join(dialects, ", "))
		}
		o.pairs = append(o.pairs, pair{from, to})
	}
	if len(names) == 0 {
		// KDCube's frames are the largest, so it comes first for the scenarios that take one pair and have no survey.
		for _, from := range []string{client.KDCube, client.AGUI, client.Hermes, client.Koder} {
			for _, to := range dialects {
				o.pairs = append(o.pairs, pair{from, to})
			}
		}
	}
	return nil
}

func (o *options) checkWords() error {
	errs := []error{checkWord("--dialect", o.dialect, dialects)}
	for _, name := range o.only {
		errs = append(errs, checkWord("--only", name, scenarioNames()))
	}
	for _, name := range o.peers {
		errs = append(errs, checkWord("--peers", name, allPeers))
	}
	if u, err := url.Parse(o.target); o.target != "" && (err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https") {
		errs = append(errs, usagef("--target must be an http or https URL"))
	}
	return errors.Join(errs...)
}

func checkWord(flag, given string, known []string) error {
	if !slices.Contains(known, given) {
		return usagef("%s: %q is not one of %s", flag, given, strings.Join(known, ", "))
	}
	return nil
}
