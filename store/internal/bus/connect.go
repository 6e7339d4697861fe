package bus

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/dragoman/dragoman/internal/base/clock"
	"github.com/dragoman/dragoman/store/internal/backend"
)

// Login says how to reach NATS.
type Login struct {
	// URL is one address, or several with commas.
	URL string
	// CredsFile, User with Password, or Token authenticates.
	CredsFile, User, Password, Token string
	// TLS, if set, is required of the connection.
	TLS *tls.Config
}

// ErrDisconnected reports that there is no connection to NATS at the moment.
var ErrDisconnected = errors.New("not connected to NATS")

const redialEvery = 200 * time.Millisecond

// Dial waits for a server that is unreachable, but not for one that refuses the
// credentials or fails the TLS handshake. The connection then mends itself.
func (b *Bus) Dial(ctx context.Context, login Login, more ...nats.Option) (*nats.Conn, error) {
	ctx, cancel := backend.Patiently(ctx)
	defer cancel()
	options := append(b.dialOptions(login), more...)
	for {
		conn, err := nats.Connect(login.URL, options...)
		if _, malformed := errors.AsType[*url.Error](err); malformed { // its text would show a password in the URL
			err = errors.New("the cluster URL is malformed")
		}
		if err == nil {
			return conn, nil
		}
		if !unreachable(err) || !clock.Sleep(ctx, redialEvery) {
			return nil, fmt.Errorf("connect to NATS: %w", err)
		}
	}
}

func unreachable(err error) bool {
	if network, ok := errors.AsType[*net.OpError](err); ok {
		return network.Op != "remote error"
	}
	return errors.Is(err, nats.ErrNoServers) || errors.Is(err, io.EOF)
}

func (b *Bus) dialOptions(login Login) []nats.Option {
	options := []nats.Option{
		nats.Name("dragoman-" + b.self),
		nats.NoEcho(), // local subscribers are served from memory
		nats.MaxReconnects(-1),
		nats.ReconnectWait(redialEvery),
		nats.ReconnectJitter(100*time.Millisecond, 100*time.Millisecond),
		nats.ReconnectBufSize(-1), // a write must not be sent after its caller gave up
		nats.IgnoreAuthErrorAbort(),
		nats.NoCallbacksAfterClientClose(),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			b.log.Warn().Err(err).Msg("NATS reported an error")
		}),
		// A hung server must be left well before the lease runs out.
		nats.PingInterval(500 * time.Millisecond), nats.MaxPingsOutstanding(4), nats.FlusherTimeout(3 * time.Second),
	}
	if login.CredsFile != "" {
		options = append(options, nats.UserCredentials(login.CredsFile))
	}
	if login.User != "" {
		options = append(options, nats.UserInfo(login.User, login.Password))
	}
	if login.Token != "" {
		options = append(options, nats.Token(login.Token))
	}
	if login.TLS != nil {
		options = append(options, nats.Secure(login.TLS))
	}
	return options
}
