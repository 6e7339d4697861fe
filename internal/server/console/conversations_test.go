package console_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/sim/scripted"
)

type conversation struct {
	ID, Title, Active string
	Turns             []struct {
		Run      string
		Messages []event.Message
	}
}

func (v *visitor) conversations(query string) (ids []string, next string) {
	v.t.Helper()
	text, _ := v.expect(http.StatusOK, "/api/conversations?"+query, nil)
	page := decode[struct {
		Conversations []conversation
		Next          string
	}](v.t, text)
	for _, c := range page.Conversations {
		ids = append(ids, c.ID)
	}
	return ids, page.Next
}

func TestAConversationIsReadTurnByTurn(t *testing.T) {
	proxy := serve(t, nil, func(s *scripted.Stage) {
		if s.Turn.Prompt == "wait" {
			s.Hang()
			return
		}
		greet(s)
	})
	v := visit(t, proxy, "")
	brought := []event.Message{
		{Role: "user", Text: "a", Raw: []byte(`{"for":"agents only"}`)}, {Role: "assistant", Text: "b"},
		{Role: "user", Text: "c"}, {Role: "assistant", Text: "d"}, {Role: "user", Text: "e"},
	}
	if _, err := proxy.Host().Engine.Start(t.Context(), core.Request{Principal: anonymous, Session: "s", Run: "first", Messages: brought}); err != nil {
		t.Fatal(err)
	}
	v.watch("first", 0).until("done")
	live := v.start(object{"message": "wait", "session": "s"}).ID
	for _, query := range []string{"session=s", "run=first"} {
		text, _ := v.expect(http.StatusOK, "/api/conversation?"+query, nil)
		var got []string
		for _, turn := range decode[conversation](t, text).Turns {
			said := turn.Run + ":"
			for _, message := range turn.Messages {
				said += " " + message.Text
			}
			got = append(got, said)
		}
		if want := []string{": a b", ": c d", "first: e Hello", live + ": wait"}; !slices.Equal(got, want) || strings.Contains(text, "agents only") {
			t.Errorf("%s: got %q in %s, want %q", query, got, text, want)
		}
	}
}

func TestConversationsArePagedSearchedRenamedAndDeleted(t *testing.T) {
	v := visit(t, serve(t, nil, greet), "")
	for i := range 51 {
		v.watch(v.start(object{"message": "hi", "session": fmt.Sprint(i)}).ID, 0).until("done")
	}
	first, next := v.conversations("")
	if rest, _ := v.conversations("cursor=" + next); len(first) != 50 || len(rest) != 1 || slices.Contains(first, rest[0]) {
		t.Errorf("got the pages %v and %v", first, rest)
	}
	v.expect(http.StatusNoContent, "/api/rename", object{"session": "7", "text": "Ferries"})
	if found, _ := v.conversations("q=ferr"); !slices.Equal(found, []string{"7"}) {
		t.Errorf("found %v", found)
	}
	v.expect(http.StatusNoContent, "/api/delete", object{"session": "7"})
	v.expect(http.StatusNotFound, "/api/conversation?session=7", nil)
}

func TestAStreamThatDoesNotFollowEndsWhileItsRunIsLive(t *testing.T) {
	v := visit(t, serve(t, nil, func(s *scripted.Stage) { s.Ask("approval", "May I?") }), "")
	id := v.start(object{"message": "go"}).ID
	v.watch(id, 0).until("prompt")
	text, _ := v.expect(http.StatusOK, "/api/stream?follow=false&frames=false&run="+id, nil)
	if !strings.Contains(text, "May I?") || strings.Contains(text, `"frames":[{`) {
		t.Errorf("got %s", text)
	}
}
