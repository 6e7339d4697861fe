package conformance

import (
	"archive/zip"
	"bytes"
	"flag"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/dialects"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/internal/testkit/webtest"
	"github.com/dragoman/dragoman/store"
)

// storedFolders has one archive for each format. It holds data, a data folder as a crash left it, and replays,
// what clients had been sent of each run. Every release must open them all, so none is ever written again.
var storedFolders = []string{"testdata/store-v1.zip", "testdata/store-v2.zip"}

var writeStore = flag.Bool("write-store", false, "write the last of the stored folders, which must not exist")

var (
	namesake   = core.Principal{Tenant: "globex", User: owner.User}
	tokenOf    = map[core.Principal]string{owner: "owner", namesake: "namesake"}
	storedFile = event.File{Name: "東京.bin", Mime: "application/octet-stream", Data: []byte("\x00\xff\r\nbytes")}
)

// storedRun is a run in the folder. Its id is also its prompt.
type storedRun struct {
	who         core.Principal
	session, id string
	// live is the last thing that a run had said when the crash came. The other runs had ended in state.
	live  string
	state core.State
}

var storedRuns = []storedRun{
	{who: owner, session: "chat", id: "done", state: core.StateDone},
	{who: owner, session: "chat", id: "error", state: core.StateError},
	{who: owner, session: "chat", id: "cancelled", state: core.StateCancelled},
	{who: namesake, session: "chat", id: "done", state: core.StateDone},
	{who: owner, session: "asked/ü", id: "answered", state: core.StateDone},
	{who: owner, session: "asked/ü", id: "asking", live: "awaiting_approval"},
	{who: owner, session: "busy", id: "speaking", live: "Half an ans"},
}

func playStoredRun(stage *scripted.Stage) {
	switch turn := stage.Turn; turn.Prompt {
	case "answered", "asking":
		stage.Text("You chose " + stage.Ask("question", "Which colour?").Text)
		stage.Done()
	case "speaking":
		stage.Text("Half an ans")
		stage.Hang()
	case "followup":
		stage.Text(turn.Session + " " + describe(turn.Files))
		stage.Done()
	default:
		stage.Text("For " + turn.Principal.Tenant + ". ")
		playBusyTurn(stage)
	}
}

type storedProxy struct{ *servertest.Proxy }

func serveFolder(t *testing.T, folder string) storedProxy {
	const century = 100 * 365 * 24 * time.Hour
	cfg := guardedConfig()
	cfg.Retention.Completed, cfg.Retention.Failed, cfg.Timeouts.Question = century, century, century
	opened, err := store.Open(patient(t), store.Options{Dir: folder, SyncInterval: century})
	must(t, err)
	routes := []core.Route{scripted.New(playStoredRun).Route("script")}
	return storedProxy{servertest.Start(t, server.Options{Config: cfg, Store: opened, Dialects: dialects.All(), Routes: routes})}
}

func (p storedProxy) get(t *testing.T, run storedRun, view string) webtest.Stream {
	return send(t, tokenOf[run.who], http.MethodGet, p.URL+"/v1/agent/runs/"+run.id+"/"+view, "")
}

func (r storedRun) replayFile() string { return "replays/" + r.who.Tenant + "-" + r.id + ".jsonl" }

func writeStoredFolder(t *testing.T, storedFolder string) {
	root, ctx := t.TempDir(), patient(t)
	must(t, os.Mkdir(filepath.Join(root, "replays"), 0o700))
	proxy := serveFolder(t, filepath.Join(root, "data"))
	engine := proxy.Host().Engine
	for _, run := range storedRuns {
		_, err := engine.Start(ctx, core.Request{Principal: run.who, Dialect: "koder", Session: run.session, Run: run.id, Prompt: run.id})
		must(t, err)
		stream := proxy.get(t, run, "stream") // a shaped stream shows only what is stored
		if run.id == "answered" {
			stream.Until("awaiting_approval")
			_, err = engine.Answer(ctx, run.who, run.id, "", core.Reply("teal"))
			must(t, err)
		}
		if stream.Until(run.live); run.live == "" {
			stream.Text()
		}
		must(t, os.WriteFile(filepath.Join(root, run.replayFile()), []byte(proxy.get(t, run, "replay").Text()), 0o600))
	}
	_, err := engine.RenameSession(ctx, owner, "chat", "Weather in 東京")
	must(t, err)
	_, err = engine.Start(ctx, core.Request{
		Principal: owner, Dialect: "kdcube", Session: "busy", Run: "followup", Prompt: "followup", Files: []event.File{storedFile}, Queue: true,
	})
	must(t, err)

	must(t, os.Remove(filepath.Join(root, "data", "reserve"))) // only filler
	var archive bytes.Buffer
	packer := zip.NewWriter(&archive)
	must(t, packer.AddFS(os.DirFS(root)))
	must(t, packer.Close())
	must(t, os.MkdirAll(filepath.Dir(storedFolder), 0o755))
	file, err := os.OpenFile(storedFolder, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	must(t, err)
	_, err = archive.WriteTo(file)
	must(t, err)
	must(t, file.Close())
}

func TestTheStoredFoldersStillOpen(t *testing.T) {
	t.Parallel()
	if *writeStore {
		writeStoredFolder(t, storedFolders[len(storedFolders)-1])
	}
	for _, storedFolder := range storedFolders {
		t.Run(filepath.Base(storedFolder), func(t *testing.T) { openStoredFolder(t, storedFolder) })
	}
}

func openStoredFolder(t *testing.T, storedFolder string) {
	archive, err := zip.OpenReader(storedFolder)
	must(t, err)
	defer archive.Close()
	root := t.TempDir()
	must(t, os.CopyFS(root, archive))
	proxy := serveFolder(t, filepath.Join(root, "data"))

	for _, run := range storedRuns {
		sent, err := fs.ReadFile(archive, run.replayFile())
		must(t, err)
		proxy.requireRun(t, run, string(sent))
	}
	// The agent is new, so only the store can know the session that it had given.
	followup := decode(t, "koder", proxy.get(t, storedRun{who: owner, id: "followup"}, "stream").Text())
	newDigest(made(event.Text, fields{event.FieldText: "scripted_4 " + describe([]event.File{storedFile})}), event.New(event.Done)).require(t, followup)

	proxy.requireSession(t, owner, "chat", "Weather in 東京", "For acme. ", "done", "error", "cancelled")
	proxy.requireSession(t, namesake, "chat", "", "For globex. ", "done")
	proxy.requireSession(t, owner, "asked/ü", "", "You chose teal", "answered", "asking")
	proxy.requireSession(t, owner, "busy", "", "Half an ans", "speaking", "followup")
	if got := proxy.get(t, storedRun{who: namesake, id: "error"}, "replay"); got.Status != http.StatusNotFound {
		t.Errorf("another tenant's run gave %d", got.Status)
	}
	page, err := proxy.Host().Engine.FindSessions(t.Context(), owner, core.SessionQuery{SessionFilter: core.SessionFilter{Text: "TEAL"}})
	if len(page.Sessions) != 1 || page.Sessions[0].ID != "asked/ü" || page.Sessions[0].Snippet != "You chose teal" {
		t.Errorf("a search gave %+v, %v", page, err)
	}
	if report, err := store.Check(t.Context(), store.Options{Dir: filepath.Join(root, "data")}); report.Sessions != 4 || report.Runs != len(storedRuns)+1 || report.Damage != nil {
		t.Errorf("the check gave %+v, %v", report, err)
	}
}

func (p storedProxy) requireRun(t *testing.T, run storedRun, sent string) {
	p.get(t, run, "stream").Text() // waits for the ending
	replay := p.get(t, run, "replay").Text()
	info, err := p.Host().Engine.Run(t.Context(), run.who, run.id)
	must(t, err)
	if run.live == "" && (replay != sent || info.State != run.state) || run.live != "" && (!strings.HasPrefix(replay, sent) || !info.Interrupted) {
		t.Errorf("%+v is now %+v, and replays as\n%s\nbut was sent as\n%s", run, info, replay, sent)
	}
}

func (p storedProxy) requireSession(t *testing.T, who core.Principal, id, title, said string, runs ...string) {
	got, err := p.Host().Engine.Transcript(t.Context(), who, id)
	must(t, err)
	if title != "" && got.Title != title || got.Active != "" || !slices.Equal(got.Runs, runs) || !strings.Contains(toJSON(got.Messages), said) {
		t.Errorf("the session %q of %v is %+v", id, who, got)
	}
}
