package a2a

import (
	"bytes"
	"slices"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// keptBuffer is the largest space that is kept between frames.
const keptBuffer = 64 << 10

// words is the text parts of one frame: as the agent escaped them, and plain for comparing.
type words struct{ escaped, plain, rule []byte }

func (w *words) add(e *event.Event) {
	inside := translators.Inside(e.Get(event.FieldText))
	w.escaped, w.plain = append(w.escaped, inside...), translators.AppendUnescaped(w.plain, inside)
	w.rule = append(w.rule[:0], e.Get(event.FieldRule)...)
}

func (w *words) emptied() words {
	if cap(w.escaped) > keptBuffer {
		return words{}
	}
	return words{w.escaped[:0], w.plain[:0], w.rule}
}

// artifact is what has been read of one.
type artifact struct {
	text   translators.Digest
	chunks int
	// others are its parts that are not text.
	others map[translators.Digest]bool
}

// isNews notes a part that is not text, and reports whether it is more than a repeat in a replacement.
func (a *artifact) isNews(e *event.Event, appends bool) bool {
	if a.others == nil {
		a.others = map[translators.Digest]bool{}
	}
	var part translators.Digest
	for i := range e.Len() {
		// An agent may space and escape its streams and its other replies differently.
		_, value := e.At(i)
		part.Add(bytes.ReplaceAll(translators.AppendUnescaped(nil, value), []byte(" "), nil))
	}
	known := a.others[part]
	a.others[part] = true
	return appends || !known
}

func begins(text []byte, start translators.Digest) bool {
	var digest translators.Digest
	digest.Add(text[:min(start.Size, len(text))])
	return digest == start
}

// answerText passes each word of the answer on once, whether it comes in working messages, in artifacts, or in both.
type answerText struct {
	emit   func(*event.Event)
	event  event.Event
	quoted []byte

	progress progress
	// withheld is sampled progress, which is shown only if the task has no other answer.
	withheld []byte
	// result is the artifact that last had text since the last question, and speaker the one that was last passed on.
	result, speaker *artifact
	// echo is the artifact that so far only repeats progress.text[from:to].
	echo struct {
		artifact *artifact
		from, to int
	}
	paused bool
}

// say passes on the end of some words. All of them keep the agent's escapes, and so a character that it split.
func (t *answerText) say(speaker *artifact, w *words, text []byte, fresh bool) {
	if len(text) == 0 {
		return
	}
	if cap(t.quoted) > keptBuffer {
		t.quoted = nil
	}
	if w != nil && len(text) == len(w.plain) {
		t.quoted = append(append(append(t.quoted[:0], '"'), w.escaped...), '"')
	} else {
		t.quoted = translators.AppendQuoted(t.quoted[:0], text)
	}
	if t.event.Reset(event.Text).Set(event.FieldText, t.quoted); w != nil {
		t.event.Set(event.FieldRule, w.rule)
	}
	if t.paused {
		fresh = text[0] != '\n'
	}
	if fresh {
		t.event.SetBool(event.FieldFresh, true)
	}
	t.speaker, t.paused = speaker, false
	t.emit(&t.event)
}

func (t *answerText) addProgress(w *words, sampled bool) {
	switch {
	case t.result != nil && t.result.text.Size == len(w.plain) && t.echo.artifact == nil && begins(w.plain, t.result.text):
	case sampled && t.progress.all.Size == 0:
		t.withheld = append(t.withheld, w.plain...)
	default:
		fresh := t.speaker != nil || t.progress.endsBefore(w.plain)
		t.progress.add(w.plain)
		t.say(nil, w, w.plain, fresh)
	}
}

func (t *answerText) addArtifact(a *artifact, w *words, appends, mayLag bool) {
	// Some agents give each chunk an id of its own, and say that it appends.
	news, fresh := w.plain, t.speaker != a && (!appends || a.text.Size > 0 || t.speaker == nil)
	switch {
	case appends:
	case begins(news, a.text):
		news = news[a.text.Size:]
	case mayLag && len(news) <= a.text.Size:
		return
	default:
		a.text, a.chunks, fresh = translators.Digest{}, 0, true
	}
	if len(news) == 0 {
		return
	}
	opens, before := a.text.Size == 0, t.result
	a.text.Add(news)
	a.chunks++
	if t.result = a; opens {
		t.endEcho()
		switch from := t.progress.find(news); {
		case before != nil && before != a && before.chunks > 1 && before.text == a.text:
			return
		case from >= 0:
			t.echo.artifact, t.echo.from, t.echo.to = a, from, from
		case t.progress.all.Size > 0 && begins(news, t.progress.all):
			news, fresh = news[t.progress.all.Size:], false
		}
	}
	if t.echo.artifact == a {
		t.followEcho(w, news)
	} else {
		t.say(a, w, news, fresh)
	}
}

// followEcho skips an artifact's text for as long as it repeats the progress.
func (t *answerText) followEcho(w *words, news []byte) {
	echo, known := &t.echo, t.progress.text
	a, n := echo.artifact, min(len(known)-echo.to, len(news))
	if !bytes.Equal(known[echo.to:echo.to+n], news[:n]) {
		echo.artifact = nil
		t.say(a, nil, slices.Concat(known[echo.from:echo.to], news), true)
		return
	}
	if echo.to += n; echo.to == len(known) {
		echo.from, t.progress.repeated = echo.to, echo.to
	}
	if n < len(news) {
		echo.artifact = nil
		t.say(a, w, news[n:], false)
	}
}

// endEcho passes on an artifact that only began as a working message did.
func (t *answerText) endEcho() {
	echo, p := t.echo, &t.progress
	t.echo.artifact = nil
	if echo.artifact != nil && len(bytes.TrimSpace(p.text[echo.to:])) > 0 && (echo.from >= p.last || echo.to < p.last) {
		t.say(echo.artifact, nil, p.text[echo.from:echo.to], true)
	}
}

// addLastWord takes the message of a completed task for the answer, unless that is in an artifact and says something else.
func (t *answerText) addLastWord(w *words) (taken bool) {
	switch {
	case len(w.plain) == 0 || t.result != nil && !begins(w.plain, t.result.text):
		return false
	case t.result != nil:
		t.addArtifact(t.result, w, false, false)
	default:
		t.addArtifact(new(artifact), w, false, false)
	}
	return true
}

// pause passes on what is held back before a question or an ending. Later text is a new message.
func (t *answerText) pause() {
	if t.endEcho(); t.result == nil {
		t.say(nil, nil, t.withheld, true)
	}
	t.progress, t.withheld, t.result, t.paused = progress{}, nil, nil, true
}
