package peer

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// Agent is where a proxy relays to. Each proxy keeps its connections to it open, and none checks its certificate.
type Agent struct {
	Address string
	TLS     bool
}

// ifTLS is the setting for an agent behind TLS, or else empty.
func (a Agent) ifTLS(setting string) string {
	if a.TLS {
		return setting
	}
	return ""
}

// URL is the agent's base URL.
func (a Agent) URL() string { return "http" + a.ifTLS("s") + "://" + a.Address }

// Without a master process, the one child is the one worker.
const nginxConfig = `daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events { worker_connections 16384; }
http {
  access_log off;
  client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp; uwsgi_temp_path temp; scgi_temp_path temp;
  upstream agent { server %[2]s; keepalive 32; }
  server {
    listen %[1]s;
    location / {
      proxy_pass http%[3]s://agent;
      proxy_http_version 1.1;
      proxy_set_header Connection "";
      proxy_buffering off;
      proxy_read_timeout 1h;
    }
  }
}
`

// Without full duplex, Caddy now and then cuts a response that comes at once.
const caddyConfig = `{
  "admin": {"disabled": true, "config": {"persist": false}},
  "apps": {"http": {"servers": {"relay": {"listen": [%[1]q], "automatic_https": {"disable": true}, "enable_full_duplex": true, "routes": [{"handle": [{
    "handler": "reverse_proxy", "flush_interval": -1, "upstreams": [{"dial": %[2]q}],
    "transport": {"protocol": "http", "versions": ["1.1"]%[3]s}
  }]}]}}}}
}
`

const haproxyConfig = `global
  nbthread 1
  maxconn 4000
listen relay
  mode http
  bind %[1]s
  option http-no-delay
  timeout connect 5s
  timeout client 1h
  timeout server 1h
  server agent %[2]s%[3]s
`

// Nginx relays to the agent, untouched.
func Nginx(ctx context.Context, dir string, agent Agent) (*Process, error) {
	return startProxy(ctx, dir, nginxConfig, agent, "s", exec.Command("nginx", "-p", dir, "-e", "stderr", "-c"))
}

// Caddy relays to the agent, untouched.
func Caddy(ctx context.Context, dir string, agent Agent) (*Process, error) {
	return startProxy(ctx, dir, caddyConfig, agent, `, "tls": {"insecure_skip_verify": true}`, exec.Command("caddy", "run", "--config"),
		"XDG_DATA_HOME="+dir, "XDG_CONFIG_HOME="+dir)
}

// HAProxy relays to the agent, untouched.
func HAProxy(ctx context.Context, dir string, agent Agent) (*Process, error) {
	return startProxy(ctx, dir, haproxyConfig, agent, " ssl verify none", exec.Command("haproxy", "-db", "-f"))
}

// startProxy fills in a configuration, and adds its file to the command's arguments.
func startProxy(ctx context.Context, dir, config string, agent Agent, tlsSetting string, cmd *exec.Cmd, env ...string) (*Process, error) {
	address, err := freeAddress()
	if err != nil {
		return nil, err
	}
	file := filepath.Join(dir, "proxy.conf")
	if err := os.WriteFile(file, fmt.Appendf(nil, config, address, agent.Address, agent.ifTLS(tlsSetting)), 0o600); err != nil {
		return nil, err
	}
	cmd.Args = append(cmd.Args, file)
	return start(ctx, dir, address, cmd, env...)
}
