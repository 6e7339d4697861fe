package check

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	shipped "github.com/dragoman/dragoman/dialects"
	"github.com/dragoman/dragoman/dialects/plug"
	"github.com/dragoman/dragoman/internal/events/offline"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/internal/transport/sse"
	"github.com/dragoman/dragoman/mapping"
)

var fourDialects = []string{"agui", "hermes", "kdcube", "koder"}

// made builds an event from pairs of a field and its JSON.
func made(kind event.Kind, pairs ...any) *event.Event {
	e := event.New(kind)
	for pair := range slices.Chunk(pairs, 2) {
		e.SetJSON(pair[0].(event.Field), []byte(pair[1].(string)))
	}
	return e
}

// busyRun has most kinds of event, and leaves a message, a call, a step and a child open for the ending.
func busyRun(ending *event.Event) []*event.Event {
	const text, id, name, child, status = event.FieldText, event.FieldID, event.FieldName, event.FieldChild, event.FieldStatus
	return slices.Concat([]*event.Event{
		made(event.Reasoning, text, `"Two lookups."`),
		made(event.Plan, event.FieldPlan, `{"id":"p","steps":[{"id":"s","title":"Look","intent":"research"}]}`),
		made(event.Step, name, `"search"`, status, `"started"`),
		made(event.Text, text, `"東京\u2028\n"`),
		made(event.ToolStart, id, `"a"`, name, `"weather"`, event.FieldArgs, `{"city":"東京"}`),
		made(event.ToolOpen, id, `"b"`, name, `"weather"`),
		made(event.ToolArgs, id, `"b"`, event.FieldDelta, `"{}"`),
		made(event.ToolEnd, id, `"b"`, event.FieldResult, `"no city"`, event.FieldFailed, "true"),
		made(event.ToolEnd, id, `"a"`, event.FieldResult, `{"rain":true}`),
		made(event.ChildStart, child, `"k1"`, name, `"scout"`, text, `"Look around"`),
		made(event.ChildStart, child, `"k2"`, name, `"scout"`),
		made(event.Text, child, `"k1"`, text, `"Seen."`),
		made(event.ToolStart, child, `"k2"`, id, `"c"`, name, `"wait"`, event.FieldArgs, `{}`),
		made(event.ChildEnd, child, `"k1"`, status, `"done"`),
		made(event.Artifact, name, `"report"`, event.FieldType, `"canvas"`, event.FieldFormat, `"markdown"`, text, `"# Rain"`),
		made(event.Activity, id, `"v"`, event.FieldType, `"progress"`, event.FieldValue, `{"at":1}`),
		made(event.Files, event.FieldItems, `[{"filename":"a.pdf","mime":"application/pdf","hosted_uri":"s3://a"}]`),
		made(event.Citations, event.FieldItems, `[{"url":"https://example.com","title":"E"}]`),
		made(event.State, event.FieldValue, `{"n":1}`),
		made(event.StatePatch, event.FieldPatch, `[{"op":"replace","path":"/n","value":2}]`),
		made(event.Compaction, id, `"z"`, status, `"completed"`),
		made(event.Notice, status, `"warning"`, event.FieldMessage, `"Nearly out of credit"`),
		made(event.Custom, name, `"DATASET_LIST"`, event.FieldValue, `{"datasets":[]}`),
		made(event.Title, text, `"Weather"`),
		made(event.Followups, event.FieldItems, `["More?"]`),
		made(event.Usage, event.FieldInput, "3", event.FieldOutput, "4"),
	}, flood(), []*event.Event{ending})
}

// flood is more deltas than Koder allows unmerged.
func flood() (events []*event.Event) {
	for range 3 * koderBurst {
		events = append(events, made(event.Text, event.FieldText, `"drip "`))
	}
	return events
}

var builtIn = sync.OnceValues(func() (*mapping.Set, error) { return mapping.Load() })

// translator writes one run in a dialect, as the translate command does.
type translator struct {
	*offline.Writer
	out []byte
}

func shippedDialect(t *testing.T, name string) (plug.Dialect, *mapping.Table) {
	t.Helper()
	tables, err := builtIn()
	if err != nil {
		t.Fatal(err)
	}
	all := shipped.All()
	return all[slices.IndexFunc(all, func(d plug.Dialect) bool { return d.Name == name })], tables.Table(name)
}

func newTranslator(t *testing.T, from, to string) *translator {
	target, table := shippedDialect(t, to)
	run, w := &event.Run{ID: "run_1", Session: "ses_1"}, &translator{}
	w.Writer = offline.NewWriter(from, run, target.Encoder(table, run), time.Unix(1e9, 0), func(frame *event.Frame) {
		w.out = sse.AppendFrame(w.out, frame)
	})
	return w
}

func requireTranslationsPass(t *testing.T, from string, recording []byte) {
	source, table := shippedDialect(t, from)
	for _, to := range fourDialects {
		w := newTranslator(t, from, to)
		frames := sse.NewRecordingReader(bytes.NewReader(recording), 0)
		if _, err := offline.Copy(w.Writer, source.Decoder(table), frames, func(err error) { t.Error(err) }); err != nil {
			t.Fatal(err)
		}
		if report := record(t, string(w.out), Options{Dialect: to}); !report.Passed {
			t.Errorf("to %s:\n%s", to, report)
		}
	}
}

func TestTranslatedRecordingsPassInEveryPair(t *testing.T) {
	for _, from := range fourDialects {
		for _, ending := range []event.Kind{event.Done, event.Cancelled, event.Error} {
			t.Run(from+"/"+ending.String(), func(t *testing.T) {
				w := newTranslator(t, "", from)
				for _, e := range busyRun(made(ending, event.FieldMessage, `"that is all"`)) {
					w.Event(e)
				}
				if report := record(t, string(w.out), Options{Dialect: from}); !report.Passed {
					t.Fatal(report)
				}
				requireTranslationsPass(t, from, w.out)
			})
		}
	}
}

func TestTranslatedCapturesPass(t *testing.T) {
	for _, path := range capturePaths(t) {
		if _, err := os.Stat(expectationOf(path)); err != nil {
			continue
		}
		t.Run(filepath.Base(path), func(t *testing.T) {
			recording, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			requireTranslationsPass(t, filepath.Base(filepath.Dir(path)), recording)
		})
	}
}

func playBusyRun(stage *scripted.Stage) {
	events := busyRun(event.New(event.Done))
	if strings.Contains(stage.Turn.Prompt, "slow") {
		stage.Emit(events[:len(events)-1]...)
		stage.Hang()
		return
	}
	stage.Emit(events...)
}

// startPair returns a proxy whose agent, itself a proxy before a script, speaks the dialect.
func startPair(t *testing.T, dialect string) string {
	agent := servertest.Start(t, server.Options{Dialects: shipped.All(), Routes: []core.Route{scripted.New(playBusyRun).Route("script")}}).URL
	if dialect == "agui" {
		agent += "/chat/agui/stream"
	}
	return servertest.Start(t, server.Options{Dialects: shipped.All(), Config: servertest.Config(t, dialect+"="+agent)}).URL
}

func TestTheProxyPassesLiveInEveryPair(t *testing.T) {
	clients := map[string]Options{"agui": asAGUI, "legacy": asLegacy, "kap": asKAP, "hermes": asHermes, "kdcube": asKDCube, "koder": asKoder, "a2a": asA2A}
	for _, from := range fourDialects {
		t.Run(from, func(t *testing.T) {
			url := startPair(t, from)
			var all sync.WaitGroup
			defer all.Wait()
			for to, options := range clients {
				all.Go(func() {
					t.Run(to, func(t *testing.T) {
						want := "resume:skipped"
						if to == "hermes" || to == "koder" || to == "a2a" {
							want = ""
						}
						report := drive(t, url, options)
						if !report.Passed || stepsNotPassed(report) != want || !strings.HasSuffix(report.Steps[0].Detail, "done") {
							t.Error(report)
						}
					})
				})
			}
		})
	}
}
