package remote

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"time"

	"golang.org/x/net/proxy"
)

// dialer notices within 15 seconds that a silent agent's machine is gone.
var dialer = net.Dialer{KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: 6 * time.Second, Interval: 3 * time.Second, Count: 3}}

// Dial connects to the agent's port for another protocol, through the proxy
// that the environment names, if any. It adds no TLS.
func (c *Client) Dial(ctx context.Context) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	conn, _, err := c.connect(ctx, c.base, true)
	return conn, err
}

// connect returns a connection that leads to target. Unless tunnel is set, that
// to a cleartext target may end at an HTTP proxy, which it then returns too:
// many proxies open tunnels only to port 443.
func (c *Client) connect(ctx context.Context, target *url.URL, tunnel bool) (conn net.Conn, forwarder *url.URL, err error) {
	via, err := c.proxyFor(target)
	switch {
	case err != nil:
		return nil, nil, err
	case via == nil:
		conn, err = dialer.DialContext(ctx, "tcp", address(target))
		return conn, nil, err
	case via.Scheme == "socks5" || via.Scheme == "socks5h":
		socks, _ := proxy.FromURL(via, &dialer) // it fails only for other schemes
		conn, err = socks.(proxy.ContextDialer).DialContext(ctx, "tcp", address(target))
	case tunnel || target.Scheme == "https":
		conn, err = c.openTunnel(ctx, via, address(target))
	default:
		conn, err = c.dialProxy(ctx, via)
		forwarder = via
	}
	if err != nil {
		return nil, nil, fmt.Errorf("through the proxy %s: %w", via.Host, err)
	}
	return conn, forwarder, nil
}

func (c *Client) dialProxy(ctx context.Context, via *url.URL) (net.Conn, error) {
	switch via.Scheme {
	case "http":
		return dialer.DialContext(ctx, "tcp", address(via))
	case "https":
		// The agent's TLS settings, its client certificate among them, are not for the proxy.
		return (&tls.Dialer{NetDialer: &dialer, Config: c.proxyTLS}).DialContext(ctx, "tcp", address(via))
	}
	return nil, fmt.Errorf("its scheme %q is none of http, https and socks5", via.Scheme)
}

func (c *Client) openTunnel(ctx context.Context, via *url.URL, target string) (net.Conn, error) {
	conn, err := c.dialProxy(ctx, via)
	if err != nil {
		return nil, err
	}
	unwatch := context.AfterFunc(ctx, func() { _ = conn.Close() })
	err = askForTunnel(conn, via, target)
	if !unwatch() {
		return nil, ctx.Err()
	} else if err != nil {
		_ = conn.Close()
		return nil, err
	}
	return conn, nil
}

func askForTunnel(conn net.Conn, via *url.URL, target string) error {
	request := &http.Request{Method: http.MethodConnect, URL: &url.URL{Opaque: target}, Host: target, Header: http.Header{"User-Agent": {userAgent}}}
	if via.User != nil {
		request.Header.Set("Proxy-Authorization", basicAuthorization(via.User))
	}
	if err := request.Write(conn); err != nil {
		return err
	}
	//nolint:bodyclose // what follows the head is the tunnel
	response, err := http.ReadResponse(bufio.NewReader(byteByByte{io.LimitReader(conn, maxHeadSize)}), request)
	if err != nil {
		return errors.New("it did not answer CONNECT in HTTP")
	}
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("it answered CONNECT with %d %s", response.StatusCode, http.StatusText(response.StatusCode))
	}
	return nil
}

// byteByByte keeps a buffered reader from taking what follows a head. A gRPC server speaks without being asked.
type byteByByte struct{ io.Reader }

func (r byteByByte) Read(p []byte) (int, error) { return r.Reader.Read(p[:min(len(p), 1)]) }

func basicAuthorization(user *url.Userinfo) string {
	password, _ := user.Password()
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password))
}
