package conformance

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	simclient "github.com/dragoman/dragoman/internal/sim/client"
	"github.com/dragoman/dragoman/internal/sim/scripted"
)

// BenchmarkLongConversation opens a conversation, and adds a turn to it, as the Hermes and KDCube pages do.
// Run it with -benchtime 50x, since each turn makes the conversation longer.
func BenchmarkLongConversation(b *testing.B) {
	text := strings.Repeat("word ", 400)
	proxy := startAgent(b, guardedConfig(), func(s *scripted.Stage) {
		s.Text(text)
		s.Done()
	})
	pages := map[string]*simclient.Client{}
	for _, dialect := range []string{"kdcube", "hermes"} {
		pages[dialect] = simclient.New(simclient.Options{URL: proxy.URL, Dialect: dialect, Token: "owner"})
		defer pages[dialect].Close()
	}
	for _, turns := range []int{100, 1000} {
		session := fmt.Sprint("turns-", turns)
		for range turns {
			if _, _, err := pages["kdcube"].Turn(b.Context(), session, text); err != nil {
				b.Fatal(err)
			}
		}
		for _, opening := range [][3]string{
			{"hermes-page", http.MethodGet, "/api/session?msg_limit=30&session_id=" + session},
			{"hermes-whole", http.MethodGet, "/api/session?session_id=" + session},
			{"kdcube", http.MethodPost, "/api/cb/conversations/acme/p/" + session + "/fetch"},
		} {
			b.Run("open/"+opening[0]+"/"+session, func(b *testing.B) {
				var size int64
				for b.Loop() {
					size = replySize(b, opening[1], proxy.URL+opening[2])
				}
				b.ReportMetric(float64(size), "B/reply")
			})
		}
		for _, dialect := range []string{"kdcube", "hermes"} {
			b.Run("turn/"+dialect+"/"+session, func(b *testing.B) {
				for b.Loop() {
					if _, _, err := pages[dialect].Turn(b.Context(), session, text); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}

func replySize(b *testing.B, method, url string) int64 {
	response := send(b, "owner", method, url, "")
	defer response.Body.Close()
	size, err := io.Copy(io.Discard, response.Body)
	if err != nil || response.Status != http.StatusOK {
		b.Fatalf("%s gave %d: %v", url, response.Status, err)
	}
	return size
}
