package jetstream

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/rs/zerolog"
)

const (
	defaultSyncInterval = 5 * time.Second
	// unbounded replaces the server's default, which is a share of the space
	// that was free at the start and would not grow with the disk.
	unbounded = 1 << 60
	// spareBytes must fit on the disk before a restart is worth trying.
	spareBytes  = 1 << 20
	restartWait = 3 * time.Second
)

// embedded is a NATS server inside this process, and the lock on its folder.
type embedded struct {
	options   Options
	lock      *os.File
	server    atomic.Pointer[server.Server]
	restarted time.Time
}

func openEmbedded(options Options) (*embedded, error) {
	if err := os.MkdirAll(options.Dir, 0o700); err != nil {
		return nil, fmt.Errorf("create the data folder: %w", err)
	}
	lock, err := lockFile(filepath.Join(options.Dir, "lock"))
	if errors.Is(err, ErrLocked) {
		return nil, fmt.Errorf("the data folder %s is %w; give each process its own, or share a NATS cluster", options.Dir, err)
	} else if err != nil {
		return nil, fmt.Errorf("lock the data folder: %w", err)
	}
	e := &embedded{options: options, lock: lock}
	if err = ensureVersionFile(filepath.Join(options.Dir, "version")); err == nil {
		err = e.start()
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("data folder %s: %w", options.Dir, err), lock.Close())
	}
	return e, nil
}

// ensureVersionFile repeats the version outside JetStream, because merely
// starting a server rewrites some of its files.
func ensureVersionFile(path string) error {
	text, err := os.ReadFile(path)
	switch {
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return err
	case len(text) == 0:
		return os.WriteFile(path, fmt.Appendln(nil, formatVersion), 0o600)
	}
	return checkVersion(text)
}

func (e *embedded) start() error {
	srv, err := server.NewServer(&server.Options{
		ServerName:             "embedded",
		DontListen:             true,
		NoSigs:                 true,
		JetStream:              true,
		DisableJetStreamBanner: true,
		StoreDir:               e.options.Dir,
		JetStreamMaxStore:      cmp.Or(e.options.MaxBytes, unbounded),
		JetStreamMaxMemory:     1 << 20, // no stream lives in memory
		SyncInterval:           cmp.Or(e.options.SyncInterval, defaultSyncInterval),
	})
	if err != nil {
		return fmt.Errorf("configure the embedded NATS server: %w", err)
	}
	log := &serverLog{log: e.options.Logger.With().Str("component", "nats").Logger()}
	srv.SetLogger(log, false, false)
	srv.Start()
	if fatal := log.fatal.Load(); fatal != nil {
		srv.Shutdown()
		srv.WaitForShutdown()
		return fmt.Errorf("start the embedded NATS server: %s", *fatal)
	}
	e.server.Store(srv)
	return nil
}

// InProcessConn connects the client to whichever server is current.
func (e *embedded) InProcessConn() (net.Conn, error) {
	srv := e.server.Load()
	if !srv.Running() {
		return nil, errDisconnected
	}
	return srv.InProcessConn()
}

// fault returns the reason why the server has stopped taking writes. After one
// failed write to disk it takes none until it is restarted.
func (e *embedded) fault() error {
	srv := e.server.Load()
	if !srv.Running() || !srv.JetStreamEnabled() {
		return errors.New("the embedded store stopped after a disk error")
	}
	if status := srv.Healthz(&server.HealthzOptions{}); status.Error != "" {
		return fmt.Errorf("the embedded store cannot write: %s", status.Error)
	}
	return nil
}

// repair restarts a faulty server once the disk takes writes again. Until then
// the old one goes on serving reads.
func (e *embedded) repair() {
	if time.Since(e.restarted) < restartWait || e.fault() == nil {
		return
	}
	spare := filepath.Join(e.options.Dir, "probe")
	if errors.Join(os.WriteFile(spare, make([]byte, spareBytes), 0o600), os.Remove(spare)) != nil {
		return
	}
	e.options.Logger.Warn().Msg("restarting the embedded store after a disk error")
	e.stop()
	if err := e.start(); err != nil {
		e.options.Logger.Error().Err(err).Msg("could not restart the embedded store")
	}
	e.restarted = time.Now()
}

func (e *embedded) stop() {
	srv := e.server.Load()
	srv.Shutdown()
	srv.WaitForShutdown()
}

func (e *embedded) close() error {
	e.stop()
	return e.lock.Close()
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
