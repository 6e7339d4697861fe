package cli

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/mattn/go-isatty"
	"github.com/rs/zerolog"
	"github.com/spf13/pflag"

	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server/telemetry"
	"github.com/dragoman/dragoman/store"
)

func init() {
	commands["store"] = command{
		usage:   "store copy FROM TO | store check PLACE (each a folder, a postgres:// URL or a nats:// URL)",
		summary: "Back up, restore, move or check the stored history",
		setup: func(flags *pflag.FlagSet) func(environment, []string) error {
			file := flags.String("config", os.Getenv("DRAGOMAN_CONFIG"), "YAML `FILE` with cluster.name and the login to NATS")
			return func(env environment, args []string) error { return runStore(env, *file, args) }
		},
	}
}

func runStore(env environment, configFile string, args []string) error {
	if len(args) == 0 || (args[0] != "copy" || len(args) != 3) && (args[0] != "check" || len(args) != 2) {
		return usagef("store takes copy and two places, or check and one")
	}
	cfg, err := config.Load(configFile)
	if err != nil {
		return err
	}
	settings, err := storeOptions(cfg, telemetry.NewLogger(env.err, cfg.Log.Format).Level(zerolog.WarnLevel))
	if err != nil {
		return err
	}
	places := make([]store.Options, len(args)-1)
	for i := range places {
		if places[i], err = parsePlace(args[i+1], settings); err != nil {
			return err
		}
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if args[0] == "check" {
		return checkStore(ctx, env, places[0])
	}
	return copyStore(ctx, env, places[0], places[1])
}

// parsePlace keeps all of the settings but where they say that the store is.
func parsePlace(place string, settings store.Options) (store.Options, error) {
	settings.Dir, settings.Database, settings.NATS.URL = "", "", ""
	switch scheme, _, isURL := strings.Cut(place, "://"); {
	case place == "":
		return settings, usagef("a place is empty")
	case !isURL:
		settings.Dir = place
	case scheme == "postgres" || scheme == "postgresql":
		settings.Database = place
	case scheme == "nats" || scheme == "tls" || scheme == "ws" || scheme == "wss":
		settings.NATS.URL = place
	default:
		return settings, usagef("a place is a folder, a postgres:// URL or a nats:// URL, and not %s://", scheme)
	}
	return settings, nil
}

func copyStore(ctx context.Context, env environment, from, to store.Options) error {
	bar := progressBar{out: io.Discard}
	if file, ok := env.err.(*os.File); ok && isatty.IsTerminal(file.Fd()) {
		bar.out = file
	}
	began := time.Now()
	err := store.Copy(ctx, from, to, bar.show)
	fmt.Fprint(bar.out, eraseLine)
	if err == nil {
		fmt.Fprintf(env.out, "copied and verified %d entries in %v\n", bar.last.Done, time.Since(began).Round(time.Millisecond))
	}
	return err
}

const eraseLine = "\r\x1b[K"

type progressBar struct {
	out   io.Writer
	last  store.Progress
	drawn time.Time
}

func (b *progressBar) show(p store.Progress) {
	const width = 30
	if b.last = p; time.Since(b.drawn) < 100*time.Millisecond {
		return
	}
	b.drawn = time.Now()
	stage, filled := "copying", int(width*p.Done/max(p.Total, 1))
	if p.Verifying {
		stage = "verifying"
	}
	fmt.Fprintf(b.out, "%s%-9s [%-*s] %d of %d", eraseLine, stage, width, strings.Repeat("=", filled), p.Done, p.Total)
}

func checkStore(ctx context.Context, env environment, place store.Options) error {
	report, err := store.Check(ctx, place)
	if err != nil {
		return err
	}
	whole := fmt.Sprintf("%d sessions, %d runs and %d files are whole", report.Sessions, report.Runs, report.Files)
	if len(report.Damage) > 0 {
		return fmt.Errorf("%s\nthe store is damaged; %s", strings.Join(report.Damage, "\n"), whole)
	}
	fmt.Fprintln(env.out, "no damage:", whole)
	return nil
}
