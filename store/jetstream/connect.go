package jetstream

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"time"

	"github.com/nats-io/nats.go"
)

var errDisconnected = errors.New("not connected to NATS")

// connect waits for a server that is unreachable, but not for one that refuses
// the credentials or fails the TLS handshake.
func (s *Store) connect(ctx context.Context) error {
	options := s.connectOptions()
	err := s.retry(ctx, func(context.Context) (err error) {
		s.conn, err = nats.Connect(s.options.URL, options...)
		var malformed *url.Error
		var network *net.OpError
		switch {
		case errors.As(err, &malformed): // its text would show a password in the URL
			return final{errors.New("the cluster URL is malformed")}
		case errors.As(err, &network) && network.Op != "remote error":
			return err
		case err == nil, errors.Is(err, nats.ErrNoServers), errors.Is(err, io.EOF):
			return err
		}
		return final{err}
	})
	if err != nil {
		return fmt.Errorf("connect to NATS: %w", err)
	}
	return nil
}

func (s *Store) connectOptions() []nats.Option {
	options := []nats.Option{
		nats.Name("dragoman-" + s.self),
		nats.NoEcho(), // local subscribers are served from memory
		nats.MaxReconnects(-1),
		nats.ReconnectWait(200 * time.Millisecond),
		nats.ReconnectJitter(100*time.Millisecond, 100*time.Millisecond),
		nats.ReconnectBufSize(-1), // a write must not be sent after its caller gave up
		nats.IgnoreAuthErrorAbort(),
		nats.NoCallbacksAfterClientClose(),
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) {
			if err != nil {
				s.health.fail(fmt.Errorf("%w: %w", errDisconnected, err))
			}
		}),
		nats.ReconnectHandler(func(*nats.Conn) { s.health.doubt() }),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			s.options.Logger.Warn().Err(err).Msg("NATS reported an error")
		}),
	}
	if s.embedded != nil {
		return append(options, nats.InProcessServer(s.embedded), nats.Timeout(patience))
	}
	// A hung server must be left well before the lease runs out.
	options = append(options, nats.PingInterval(500*time.Millisecond), nats.MaxPingsOutstanding(4),
		nats.FlusherTimeout(3*time.Second))
	o := s.options
	if o.CredsFile != "" {
		options = append(options, nats.UserCredentials(o.CredsFile))
	}
	if o.User != "" {
		options = append(options, nats.UserInfo(o.User, o.Password))
	}
	if o.Token != "" {
		options = append(options, nats.Token(o.Token))
	}
	if o.TLS != nil {
		options = append(options, nats.Secure(o.TLS))
	}
	return options
}
