package jetstream

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/internal/backend"
)

// embedded is a NATS server inside this process, as format 1 ran it. Merely
// starting it rewrites files, and discards what it finds damaged.
type embedded struct {
	*server.Server
	log serverLog
}

func startEmbedded(options Options) (*embedded, error) {
	srv, err := server.NewServer(&server.Options{
		ServerName: "embedded", DontListen: true, NoSigs: true, JetStream: true, DisableJetStreamBanner: true,
		StoreDir: options.Dir, JetStreamMaxStore: 1 << 60, JetStreamMaxMemory: 1 << 20,
	})
	if err != nil {
		return nil, fmt.Errorf("configure the embedded NATS server: %w", err)
	}
	e := &embedded{Server: srv, log: serverLog{log: options.Logger.With().Str("component", "nats").Logger()}}
	srv.SetLogger(&e.log, false, false)
	srv.Start()
	if fatal := e.log.fatal.Load(); fatal != nil {
		e.stop()
		return nil, fmt.Errorf("start the embedded NATS server: %s", *fatal)
	}
	return e, nil
}

// startVerified is start for a folder whose streams must be whole.
func (s *Store) startVerified(ctx context.Context) error {
	if err := errors.Join(verifyStream(s.options.Dir, s.docs), verifyStream(s.options.Dir, s.logs)); err != nil {
		return err
	}
	err := s.start(ctx)
	if errors.Is(err, backend.ErrNoStore) {
		return fmt.Errorf("%w: a stream's description cannot be read", core.ErrDamaged)
	}
	return err
}

func (e *embedded) stop() {
	e.Shutdown()
	e.WaitForShutdown()
}

// serverLog passes on the server's warnings, and keeps it from exiting.
type serverLog struct {
	log   zerolog.Logger
	fatal atomic.Pointer[string]
}

func (l *serverLog) Tracef(string, ...any)          {}
func (l *serverLog) Debugf(string, ...any)          {}
func (l *serverLog) Noticef(string, ...any)         {}
func (l *serverLog) Warnf(format string, v ...any)  { l.log.Warn().Msgf(format, v...) }
func (l *serverLog) Errorf(format string, v ...any) { l.log.Error().Msgf(format, v...) }

func (l *serverLog) Fatalf(format string, v ...any) {
	message := fmt.Sprintf(format, v...)
	l.fatal.Store(&message)
	l.log.Error().Msg(message)
}
