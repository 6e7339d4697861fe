package conformance

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/internal/testkit/webtest"
	"github.com/dragoman/dragoman/internal/transport/remote"
	"github.com/dragoman/dragoman/internal/transport/socketio"
	"github.com/dragoman/dragoman/translators/koder/agentpb"
)

// secret is in all of the owner's data: title, prompt, answer, question and file.
const secret = "SECRET"

var (
	owner     = core.Principal{Tenant: "acme", User: "alice"}
	strangers = []string{"", "no-such-token"}
	// others are the tokens of the owner's namesake in another tenant, and of a colleague.
	others = []string{"namesake", "colleague"}
)

func guardedConfig() *config.Config {
	cfg := config.Default()
	cfg.Auth.Tokens = []config.Token{
		{Token: "owner", Tenant: owner.Tenant, User: owner.User},
		{Token: "namesake", Tenant: "globex", User: owner.User},
		{Token: "colleague", Tenant: owner.Tenant, User: "bob"},
	}
	return cfg
}

// startGuarded serves an agent that keeps the owner's turns waiting on a question, and tells all it knows in any other.
func startGuarded(t *testing.T) *servertest.Proxy {
	return startAgent(t, guardedConfig(), func(stage *scripted.Stage) {
		if asks, waits := strings.CutPrefix(stage.Turn.Prompt, secret+" "); waits {
			stage.Text(secret + " answer")
			stage.Ask(asks, secret+" question")
		} else if known, err := stage.Turn.Messages(stage.Context()); err == nil {
			if stage.Text("I know " + toJSON(known)); stage.Turn.Principal != owner && strings.Contains(toJSON(known), secret) {
				t.Errorf("the turn of %v was given %v", stage.Turn.Principal, known)
			}
		}
		stage.Done()
	})
}

// belongings are a session of the owner's, with a file and a run that waits on a question.
type belongings struct {
	engine             *core.Engine
	session, run, file string
}

func nothing() belongings {
	return belongings{session: rand.Text(), run: rand.Text(), file: rand.Text()}
}

func newBelongings(t *testing.T, proxy *servertest.Proxy, asks string) belongings {
	b, ctx := nothing(), patient(t)
	b.engine = proxy.Host().Engine
	_, err := b.engine.CreateSession(ctx, owner, b.session, "")
	must(t, err)
	_, err = b.engine.RenameSession(ctx, owner, b.session, secret+" title")
	must(t, err)
	file, err := b.engine.Upload(ctx, owner, b.session, event.File{Name: secret + ".txt", Mime: "text/plain", Data: []byte(secret)})
	must(t, err)
	b.file = file.ID
	_, err = b.engine.Start(ctx, core.Request{Principal: owner, Session: b.session, Run: b.run, Prompt: secret + " " + cmp.Or(asks, "approval")})
	must(t, err)
	send(t, "owner", http.MethodGet, proxy.URL+"/v1/agent/runs/"+b.run+"/stream?detail=full", "").Until("awaiting_approval")
	return b
}

func (b belongings) fill(text string) string {
	return strings.NewReplacer("SESSION", b.session, "RUN", b.run, "FILE", b.file).Replace(text)
}

// state changes with whatever is done to the session or the run.
func (b belongings) state(t *testing.T, proxy *servertest.Proxy) string {
	session, _ := b.engine.Session(t.Context(), owner, b.session) // a deleted one is empty
	return toJSON(session) + send(t, "owner", http.MethodGet, proxy.URL+"/v1/agent/runs/"+b.run+"/replay", "").Text()
}

func methodsOf(route downstreams.Route) []string {
	switch {
	case route.Method == downstreams.AnyMethod:
		return []string{"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"}
	case route.Method == http.MethodGet && !route.Changes:
		return []string{"GET", "HEAD"}
	}
	return []string{route.Method}
}

func TestEveryRouteKeepsOthersOut(t *testing.T) {
	t.Parallel()
	proxy := startGuarded(t)
	unused := map[string]bool{}
	for key := range private {
		unused[key] = true
	}
	for _, route := range proxy.Routes() {
		key := route.Method + " " + route.Path
		p, known := private[key]
		switch {
		case slices.Contains(public, key):
		case !known:
			t.Errorf("%s is in neither the public nor the private table", key)
		default:
			delete(unused, key)
			if !strings.HasPrefix(p.target, "/") {
				p.target = route.Path + p.target
			}
			for _, method := range methodsOf(route) {
				t.Run(method+" "+route.Path, func(t *testing.T) { p.try(t, proxy, method) })
			}
		}
	}
	for key := range unused {
		t.Errorf("%s is in the table, but is not served", key)
	}
}

func (p probe) try(t *testing.T, proxy *servertest.Proxy, method string) {
	b := newBelongings(t, proxy, p.asks)
	ask := func(token string, b belongings) webtest.Stream {
		return send(t, token, method, proxy.URL+b.fill(p.target), b.fill(p.body))
	}
	before := b.state(t, proxy)
	for _, token := range strangers {
		if got := ask(token, b); got.Status != http.StatusUnauthorized {
			t.Errorf("the token %q got %d, want 401", token, got.Status)
		}
	}
	var refused int
	for _, token := range others {
		got := ask(token, b)
		if refused = ask(token, nothing()).Status; got.Status != refused || refused == http.StatusUnauthorized {
			t.Fatalf("the %s got %d, and %d for ids that do not exist", token, got.Status, refused)
		}
		if p.endless {
			continue
		}
		if text := got.Text(); strings.Contains(text, secret) || p.shows != "" && strings.Contains(text, p.shows) {
			t.Errorf("the %s was shown %s", token, text)
		}
	}
	if after := b.state(t, proxy); after != before {
		t.Fatalf("others changed the owner's\n%s\ninto\n%s", before, after)
	}
	if p.general || method == http.MethodHead {
		return
	}
	if got := ask("owner", b); got.Status == refused {
		if text := got.Text(); !strings.Contains(text, cmp.Or(p.shows, secret)) && b.state(t, proxy) == before {
			t.Errorf("the probe proves nothing, since it does not reach the data for its owner either: %d %s", got.Status, text)
		}
	}
}

func TestAFileIsOfNoUseToOthers(t *testing.T) {
	t.Parallel()
	proxy := startGuarded(t)
	b := newBelongings(t, proxy, "")
	must(t, b.engine.Cancel(t.Context(), owner, b.run))
	for token, want := range map[string]int{"namesake": http.StatusBadRequest, "colleague": http.StatusBadRequest, "owner": http.StatusOK} {
		if token != "owner" { // they get a session of the same name
			send(t, token, http.MethodPost, proxy.URL+"/chat/agui/stream", b.fill(`{"threadId":"SESSION","message":"hi"}`)).Text()
		}
		if got := send(t, token, http.MethodPost, proxy.URL+"/api/chat/start", b.fill(private["POST /api/chat/start"].body)); got.Status != want {
			t.Errorf("the %s got %d %s, want %d", token, got.Status, got.Text(), want)
		}
	}
}

func TestAKDCubePeerHearsOnlyItsOwnTurns(t *testing.T) {
	t.Parallel()
	proxy := startGuarded(t)
	for _, token := range others {
		peer := send(t, token, http.MethodGet, proxy.URL+"/sse/stream?stream_id=peer&tenant=acme", "")
		peer.Until("ready")
		b := nothing()
		mine := send(t, "owner", http.MethodGet, proxy.URL+"/sse/stream?stream_id=peer", "")
		mine.Until("ready")
		send(t, "owner", http.MethodPost, proxy.URL+"/sse/chat?stream_id=peer", b.fill(`{"conversation_id":"SESSION","message":"SECRET approval"}`))
		mine.Until(secret + " question")
		send(t, token, http.MethodPost, proxy.URL+"/sse/chat?stream_id=peer", `{"message":"hi"}`)
		if heard := peer.Until("chat_complete"); strings.Contains(heard, secret) || strings.Contains(heard, b.session) {
			t.Errorf("the %s heard\n%s", token, heard)
		}
	}
}

func TestSocketIOKeepsOthersOut(t *testing.T) {
	t.Parallel()
	proxy := startGuarded(t)
	b := newBelongings(t, proxy, "")
	connection, err := remote.New(remote.Options{URL: proxy.URL, EventSize: 1 << 20})
	must(t, err)
	call := func(token, name string) (string, error) {
		socket, err := socketio.Dial(patient(t), connection, socketio.DialOptions{Auth: map[string]string{"bearer_token": token, "tenant": owner.Tenant}})
		if err != nil {
			return "", err
		}
		defer socket.Close()
		ack, err := socket.Call(patient(t), name, map[string]string{"conversation_id": b.session, "message_kind": "steer"})
		return string(ack), err
	}
	for _, token := range strangers {
		if _, err := call(token, "ping"); !errors.As(err, new(*socketio.RefusedError)) {
			t.Errorf("the token %q got %v, want a refusal", token, err)
		}
	}
	before := b.state(t, proxy)
	for _, token := range append(slices.Clone(others), "owner") {
		for _, name := range []string{"conv_status.get", "chat_message"} {
			ack, err := call(token, name)
			if must(t, err); strings.Contains(ack, b.run) != (token == "owner") {
				t.Errorf("%s gave the %s %s", name, token, ack)
			}
		}
		if stopped := b.state(t, proxy) != before; stopped != (token == "owner") {
			t.Errorf("after the %s's stop, the run has changed: %v", token, stopped)
		}
	}
}

func TestGRPCKeepsOthersOut(t *testing.T) {
	t.Parallel()
	proxy := startGuarded(t)
	for service, info := range proxy.Host().GRPC.GetServiceInfo() {
		for _, method := range info.Methods {
			if name := fmt.Sprintf("/%s/%s", service, method.Name); name != agentpb.AgentRun_Stream_FullMethodName && !slices.Contains(public, name) {
				t.Errorf("%s is neither public nor tested", name)
			}
		}
	}
	b := newBelongings(t, proxy, "")
	conn, err := grpc.NewClient("passthrough:///"+strings.TrimPrefix(proxy.URL, "http://"), grpc.WithTransportCredentials(insecure.NewCredentials()))
	must(t, err)
	defer conn.Close()
	for token, want := range map[string]codes.Code{
		"": codes.Unauthenticated, "no-such-token": codes.Unauthenticated, "namesake": codes.NotFound, "colleague": codes.NotFound, "owner": codes.OK,
	} {
		ctx := metadata.AppendToOutgoingContext(patient(t), "authorization", "Bearer "+token)
		stream, err := agentpb.NewAgentRunClient(conn).Stream(ctx, &agentpb.StreamRequest{RunId: b.run})
		must(t, err)
		if _, err := stream.Recv(); status.Code(err) != want {
			t.Errorf("the token %q got %v, want %v", token, err, want)
		}
	}
}
