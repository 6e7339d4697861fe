package web_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gofiber/fiber/v2"
	"github.com/gorilla/websocket"

	"github.com/dragoman/dragoman/internal/base/budget"
	"github.com/dragoman/dragoman/internal/transport/web"
)

const mebibyte = 1 << 20

// weigh answers with the body's size and the mebibytes that the budget then holds.
func weigh(b *budget.Budget) fiber.Handler {
	return func(c *fiber.Ctx) error {
		if web.MarkStranger(c); c.Query("user") != "" {
			web.SetOwner(c, c.Query("user"))
		}
		body, err := web.Body(c)
		if err != nil {
			return err
		}
		return c.SendString(fmt.Sprint(len(body), b.Stats().Used/mebibyte))
	}
}

func filler(size int) io.Reader { return bytes.NewReader(make([]byte, size)) }

func awaitUsed(t *testing.T, b *budget.Budget, want int64) {
	t.Helper()
	for deadline := time.Now().Add(patience); b.Stats().Used != want && time.Now().Before(deadline); {
		time.Sleep(time.Millisecond)
	}
	equal(t, b.Stats().Used, want)
}

func TestBodiesCountUnpackedAndWithTheirCopies(t *testing.T) {
	overEachProtocol(t, func(t *testing.T, p protocol) {
		b := budget.New(64 * mebibyte)
		s := p.start(t, web.Options{Budget: b}, weigh(b))
		var packed bytes.Buffer
		packer := gzip.NewWriter(&packed)
		must(io.Copy(packer, filler(3*mebibyte)))
		packer.Close()
		equal(t, text(t, s.do("POST", "/?user=a", filler(mebibyte)).Body), "1048576 4")
		equal(t, text(t, s.do("POST", "/?user=a", &packed, "Content-Encoding", "gzip").Body), "3145728 13")
		equal(t, s.do("POST", "/", filler(web.StrangerLimit+1)).StatusCode, http.StatusRequestEntityTooLarge)
		equal(t, b.Stats().Used, 0)
	})
}

func TestAFullBudgetRefusesOnlyLargeMessages(t *testing.T) {
	t.Parallel()
	b := budget.New(mebibyte)
	b.Hold(budget.Frames, "").Force(mebibyte)
	for _, p := range []protocol{plain, h2} {
		t.Run(p.name, func(t *testing.T) {
			t.Parallel()
			s := p.start(t, web.Options{Budget: b}, weigh(b))
			equal(t, text(t, s.do("POST", "/?user=a", filler(budget.Small)).Body), "65536 1")
			refused := s.do("POST", "/?user=a", filler(2*budget.Small))
			equal(t, refused.StatusCode, http.StatusServiceUnavailable)
			equal(t, refused.Header.Get("Retry-After"), "1")
			contains(t, text(t, refused.Body), "limits.memory")
		})
	}
	t.Run("websocket", func(t *testing.T) {
		t.Parallel()
		s := plain.start(t, web.Options{Budget: b}, func(c *fiber.Ctx) error {
			return web.WebSocket(c, web.WebSocketOptions{}, func(socket *web.Socket) {
				for _, message, err := socket.Read(); err == nil; _, message, err = socket.Read() {
					socket.Text([]byte(strconv.Itoa(len(message))))
				}
			})
		})
		ws, response, err := websocket.DefaultDialer.Dial("ws://"+s.addr, nil)
		equal(t, err, nil)
		defer response.Body.Close()
		defer ws.Close()
		equal(t, ws.WriteMessage(websocket.BinaryMessage, make([]byte, 5)), nil)
		equal(t, ws.WriteMessage(websocket.BinaryMessage, make([]byte, 2*budget.Small)), nil)
		_, first, _ := ws.ReadMessage()
		equal(t, string(first), "5")
		_, _, err = ws.ReadMessage()
		equal(t, websocket.IsCloseError(err, websocket.CloseTryAgainLater), true)
	})
}

func TestSlowBodiesHoldWhatHasArrivedAndOnlyTheirOwnersShare(t *testing.T) {
	t.Parallel()
	b := budget.New(4 * mebibyte)
	s := plain.start(t, web.Options{Budget: b}, weigh(b))
	slow := "POST /?user=mallory HTTP/1.1\r\nHost: x\r\nContent-Length: 16000000\r\n\r\n" + strings.Repeat("x", 200<<10)
	const each = 256 << 10
	for i := range int64(5) { // four fill the share, and one overdraws it
		conn, _ := s.raw(slow)
		defer conn.Close()
		awaitUsed(t, b, (i+1)*each)
	}
	_, sixth := s.raw(slow)
	equal(t, text(t, s.do("POST", "/?user=bob", filler(mebibyte/2)).Body), "524288 3")
	contains(t, readHeader(sixth), "503")
}

func TestABodyIsNotReadUnlessTheHandlerAsks(t *testing.T) {
	t.Parallel()
	events := newStreams()
	s := plain.start(t, web.Options{}, func(c *fiber.Ctx) error {
		if c.Path() == "/private" {
			return fiber.ErrUnauthorized
		}
		return events.handle(c)
	})
	_, answer := s.raw("POST /private HTTP/1.1\r\nHost: x\r\nContent-Length: 16000000\r\n\r\n{")
	contains(t, readHeader(answer), "401")

	// A body that looks like a request is skipped, whether the answer is whole or a stream.
	const decoy = "GET /private HTTP/1.1\r\nHost: x\r\n\r\n"
	for _, path := range []string{"/ping", "/stream"} {
		_, answers := s.raw(fmt.Sprintf("POST %s HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n%s", path, len(decoy), decoy) +
			"GET /ping HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n")
		if path == "/stream" {
			receive(t, events.opened).Close()
		}
		all := text(t, answers)
		equal(t, strings.Count(all, "HTTP/1.1 200"), 2)
		equal(t, strings.Count(all, "HTTP/1.1"), 2)
	}
}

func TestABodyCutShortIsNotTakenForWhole(t *testing.T) {
	t.Parallel()
	s := plain.start(t, web.Options{}, weigh(budget.Process))
	conn, answer := s.raw("POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 10\r\n\r\n{}")
	equal(t, conn.(interface{ CloseWrite() error }).CloseWrite(), nil)
	contains(t, readHeader(answer), "400")
}
