package load

import (
	"context"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/dragoman/dragoman/bench/internal/agent"
	"github.com/dragoman/dragoman/bench/internal/word"
	"github.com/dragoman/dragoman/internal/sim/client"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func connect(t *testing.T, o client.Options) (*agent.Agent, *client.Client) {
	a, err := agent.Start("127.0.0.1:0", func(time.Duration) {})
	if err != nil {
		t.Fatal(err)
	}
	o.URL = "http://" + a.Address
	c := client.New(o)
	t.Cleanup(func() { c.Close(); _ = a.Close() })
	return a, c
}

func TestEachClientGetsTheLeadAndThenTheRest(t *testing.T) {
	for _, o := range []client.Options{
		{Dialect: client.AGUI}, {Dialect: client.AGUI, Transport: client.H2C}, {Dialect: client.Hermes},
		{Dialect: client.KDCube}, {Dialect: client.KDCube, Transport: client.SocketIO},
		{Dialect: client.Koder}, {Dialect: client.Koder, Transport: client.WebSocket}, {Dialect: client.Koder, Transport: client.GRPC},
	} {
		t.Run(o.Dialect+" "+o.Transport, func(t *testing.T) {
			a, c := connect(t, o)
			gate, release := a.Gate()
			plan := word.Plan{Words: 10, Lead: 2, Gate: gate}
			l := New(t.Context(), plan)
			defer l.Close()
			err := l.Add(3, func(ctx context.Context) (*client.Stream, error) { return c.Start(ctx, "", plan.Prompt()) })
			if err != nil || l.Words.Load() != 6 {
				t.Fatalf("%d words before the gate, %v", l.Words.Load(), err)
			}
			release()
			if err := l.Wait(); err != nil || l.Words.Load() != 30 {
				t.Errorf("%d words in all, %v", l.Words.Load(), err)
			}
		})
	}
}

func TestAShortStreamFailsTheLoad(t *testing.T) {
	_, c := connect(t, client.Options{Dialect: client.AGUI})
	l := New(t.Context(), word.Plan{Words: 5})
	defer l.Close()
	_ = l.Add(1, func(ctx context.Context) (*client.Stream, error) {
		return c.Start(ctx, "", word.Plan{Words: 4}.Prompt())
	})
	if err := l.Wait(); err == nil || !strings.Contains(err.Error(), "4 of 5 words") {
		t.Errorf("got %v", err)
	}
}
