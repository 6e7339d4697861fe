package web_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/gofiber/fiber/v2"
	"github.com/rs/zerolog"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/dragoman/dragoman/internal/transport/web"
)

func echoBody(c *fiber.Ctx) error {
	body, err := web.Body(c)
	if err != nil {
		return err
	}
	return c.Send(body)
}

func TestRequestLooksTheSameOverEachProtocol(t *testing.T) {
	overEachProtocol(t, func(t *testing.T, p protocol) {
		site := p.start(t, web.Options{}, func(c *fiber.Ctx) error {
			c.Cookie(&fiber.Cookie{Name: "a", Value: "1"})
			c.Cookie(&fiber.Cookie{Name: "b", Value: "2"})
			return c.Status(http.StatusCreated).SendString(fmt.Sprintln(c.Method(), c.BaseURL(), c.Path(), c.Query("q"),
				c.IP(), c.Cookies("y"), len(c.Get("Authorization")), c.Get("Content-Type"), string(c.Body())))
		})
		response := site.do(http.MethodPut, "/a%2Fb?q=x%20y", strings.NewReader("body"),
			"Cookie", "x=1; y=2", "Authorization", strings.Repeat("t", 20000), "Content-Type", "text/x")
		equal(t, response.StatusCode, http.StatusCreated)
		equal(t, response.ProtoMajor == 2, p.http2)
		equal(t, len(response.Cookies()), 2)
		equal(t, text(t, response.Body), "PUT "+site.url+" /a%2Fb x y 127.0.0.1 2 20000 text/x body\n")
	})
}

func TestStringsAreSafeToKeep(t *testing.T) {
	kept := make(chan string, 2)
	site := plain.start(t, web.Options{}, func(c *fiber.Ctx) error {
		kept <- c.Params("*")
		return nil
	})
	site.get("/first")
	site.get("/other")
	equal(t, receive(t, kept), "first")
}

func gzipped(s string) io.Reader {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	must(io.WriteString(w, s))
	w.Close()
	return &packed
}

func TestBodyLimitAndEncodings(t *testing.T) {
	overEachProtocol(t, func(t *testing.T, p protocol) {
		site := p.start(t, web.Options{BodyLimit: 1000}, echoBody)
		full := strings.Repeat("x", 1000)
		for _, c := range []struct {
			body           io.Reader
			encoding, want string
			status         int
		}{
			{strings.NewReader(full), "", full, 200},
			{strings.NewReader(full + "x"), "", "limit of 1000 bytes", 413},
			{strings.NewReader(strings.Repeat(full, 8000)), "", "limit of 1000 bytes", 413},
			{io.MultiReader(strings.NewReader(full + "x")), "", "limit of 1000 bytes", 413},
			{gzipped(full), "gzip", full, 200},
			{gzipped(full + "x"), "gzip", "limit of 1000 bytes", 413},
			{strings.NewReader(full), "gzip", "unreadable", 400},
			{strings.NewReader(full), "br", "unsupported_media_type", 415},
		} {
			response := site.do(http.MethodPost, "/", c.body, "Content-Encoding", c.encoding)
			equal(t, response.StatusCode, c.status)
			contains(t, text(t, response.Body), c.want)
		}
	})
}

func TestBadRequestsAreRefusedAtOnce(t *testing.T) {
	site := plain.start(t, web.Options{BodyLimit: 10}, echoBody)
	for request, status := range map[string]string{
		"POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 11\r\n\r\n":                         "413",
		"POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 11\r\nExpect: 100-continue\r\n\r\n": "413",
		"GET / HTTP/1.1\r\nHost: x\r\nBig: " + strings.Repeat("x", 40000):                  "431",
		"PRI nonsense\r\n\r\n": "400",
	} {
		_, r := site.raw(request)
		expect(t, r, "HTTP/1.1 "+status)
	}
}

func TestPlainRequestToATLSPortIsExplained(t *testing.T) {
	_, r := secure.start(t, web.Options{}, echoBody).raw(getStream)
	contains(t, text(t, r), "use https")
}

func TestSlowHeadersAreCut(t *testing.T) {
	t.Parallel()
	site := plain.start(t, web.Options{HeaderTimeout: 50 * time.Millisecond}, echoBody)
	for _, request := range []string{"", "PRI * HT", "GET / HTTP/1.1\r\nHo"} {
		_, r := site.raw(request)
		if got, err := io.ReadAll(r); bytes.Contains(got, []byte("200 OK")) || errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("%q: %q, %v", request, got, err)
		}
	}
}

func TestSlowBodyGets408(t *testing.T) {
	t.Parallel()
	options := web.Options{BodyTimeout: 50 * time.Millisecond}
	_, r := plain.start(t, options, echoBody).raw("POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 5\r\n\r\nab")
	expect(t, r, "HTTP/1.1 408")

	silent, w := io.Pipe()
	defer w.Close()
	equal(t, h2c.start(t, options, echoBody).do(http.MethodPost, "/", silent).StatusCode, http.StatusRequestTimeout)
}

type logLines chan string

func (l logLines) Write(p []byte) (int, error) {
	l <- string(p)
	return len(p), nil
}

func TestPanicEndsOneRequest(t *testing.T) {
	overEachProtocol(t, func(t *testing.T, p protocol) {
		log, done := make(logLines, 8), make(chan bool, 2)
		site := p.start(t, web.Options{Logger: zerolog.New(log).Level(zerolog.ErrorLevel)}, func(c *fiber.Ctx) error {
			web.OnDone(c, func() { done <- true })
			web.OnDone(c, func() { panic("in a hook") })
			panic("in a handler")
		})
		for range 2 {
			response := site.get("/")
			equal(t, response.StatusCode, http.StatusInternalServerError)
			equal(t, text(t, response.Body), `{"error":{"code":"internal_server_error","message":"Internal Server Error"}}`)
			contains(t, receive(t, log), "in a handler")
			contains(t, receive(t, log), "in a hook")
			receive(t, done)
		}
	})
}

func TestBodyStreamIsRelayedAsItComes(t *testing.T) {
	overEachProtocol(t, func(t *testing.T, p protocol) {
		writers, done := make(chan *io.PipeWriter, 1), make(chan bool, 1)
		site := p.start(t, web.Options{}, func(c *fiber.Ctx) error {
			r, w := io.Pipe()
			writers <- w
			web.OnDone(c, func() { done <- true })
			c.Response().SetBodyStream(r, -1)
			return nil
		})
		for _, ending := range []string{"clean", "clean", "broken", "client leaves"} {
			body, w := site.get("/").Body, receive(t, writers)
			must(io.WriteString(w, "first"))
			expect(t, body, "first")
			switch ending {
			case "clean":
				w.Close()
				equal(t, text(t, body), "")
			case "broken":
				w.CloseWithError(errors.New("upstream died"))
				if _, err := io.ReadAll(body); err == nil {
					t.Fatal("a broken body ended cleanly")
				}
			default:
				body.Close()
			}
			receive(t, done)
		}
	})
}

func TestContextEndsWhenTheClientLeaves(t *testing.T) {
	overEachProtocol(t, func(t *testing.T, p protocol) {
		waiting, leave := context.WithCancel(t.Context())
		noticed := make(chan bool, 1)
		site := p.start(t, web.Options{}, func(c *fiber.Ctx) error {
			ctx := web.Context(c)
			if c.Path() == "/wait" {
				leave()
				<-ctx.Done()
				noticed <- true
			}
			return c.SendString(fmt.Sprint(ctx.Err()))
		})
		equal(t, text(t, site.get("/").Body), "<nil>")
		equal(t, text(t, site.get("/").Body), "<nil>")
		if response, err := site.client.Do(must(http.NewRequestWithContext(waiting, http.MethodGet, site.url+"/wait", nil))); err == nil {
			response.Body.Close()
		}
		receive(t, noticed)
	})
}

func TestGRPCSharesThePort(t *testing.T) {
	for p, security := range map[protocol]credentials.TransportCredentials{
		h2c: insecure.NewCredentials(), h2: credentials.NewTLS(trust()),
	} {
		service := grpc.NewServer()
		grpc_health_v1.RegisterHealthServer(service, health.NewServer())
		site := p.start(t, web.Options{GRPC: service}, newStreams().handle)
		conn := must(grpc.NewClient("passthrough:///"+site.addr, grpc.WithTransportCredentials(security)))
		watch := must(grpc_health_v1.NewHealthClient(conn).Watch(t.Context(), &grpc_health_v1.HealthCheckRequest{}))
		equal(t, must(watch.Recv()).GetStatus(), grpc_health_v1.HealthCheckResponse_SERVING)
		equal(t, text(t, site.get("/ping").Body), "pong")
		conn.Close()
	}
}

func TestShutdownWaitsForStreamsButNotForIdleClients(t *testing.T) {
	overEachProtocol(t, func(t *testing.T, p protocol) {
		streams := newStreams()
		site := p.start(t, web.Options{}, streams.handle)
		_, silent := site.raw("")
		body, conn := site.get("/").Body, receive(t, streams.opened)
		equal(t, text(t, site.get("/ping").Body), "pong")
		stopped := make(chan error, 1)
		go func() { stopped <- site.server.Shutdown(context.Background()) }()
		equal(t, text(t, silent), "")

		conn.Send(data("last"))
		equal(t, len(stopped), 0)
		conn.Close()
		equal(t, text(t, body), "data: last\n\n")
		equal(t, receive(t, stopped), nil)
		equal(t, len(streams.ends), 2)
	})
}

func TestShutdownCutsStreamsWhenTimeIsUp(t *testing.T) {
	overEachProtocol(t, func(t *testing.T, p protocol) {
		streams := newStreams()
		site := p.start(t, web.Options{}, streams.handle)
		body := site.get("/").Body
		expired, cancel := context.WithCancel(t.Context())
		cancel()
		equal(t, site.server.Shutdown(expired), context.Canceled)
		streams.awaitEnd(t)
		if _, err := io.ReadAll(body); err == nil {
			t.Fatal("a cut stream ended cleanly")
		}
	})
}
