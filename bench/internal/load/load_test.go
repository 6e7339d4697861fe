package load

import (
	"context"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/bench/internal/word"
	"github.com/dragoman/dragoman/internal/sim/client"
	"github.com/dragoman/dragoman/internal/sim/wireagent"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
)

func TestMain(m *testing.M) { leaks.Main(m) }

func connect(t *testing.T, o client.Options) (*Speaker, *client.Client) {
	speaker := new(Speaker)
	a, err := wireagent.Serve("127.0.0.1:0", wireagent.New(speaker.Answer))
	if err != nil {
		t.Fatal(err)
	}
	o.URL = "http://" + a.Addr
	c := client.New(o)
	t.Cleanup(func() { c.Close(); _ = a.Close() })
	return speaker, c
}

func TestEachClientGetsTheLeadAndThenTheRest(t *testing.T) {
	for _, o := range []client.Options{
		{Dialect: client.AGUI}, {Dialect: client.AGUI, Transport: client.H2C}, {Dialect: client.Hermes},
		{Dialect: client.KDCube}, {Dialect: client.KDCube, Transport: client.SocketIO},
		{Dialect: client.Koder}, {Dialect: client.Koder, Transport: client.WebSocket}, {Dialect: client.Koder, Transport: client.GRPC},
	} {
		t.Run(o.Dialect+" "+o.Transport, func(t *testing.T) {
			a, c := connect(t, o)
			barrier, release := a.Barrier()
			plan := word.Plan{Words: 10, Lead: 2, Barrier: barrier}
			l := New(t.Context(), plan)
			defer l.Close()
			err := l.Add(3, func(ctx context.Context) (*client.Stream, error) { return c.Start(ctx, "", plan.Prompt()) })
			if err != nil || l.Words.Load() != 6 {
				t.Fatalf("%d words before the barrier, %v", l.Words.Load(), err)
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
