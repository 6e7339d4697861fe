package check

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
)

type koderFrame struct {
	ID      string `json:"id"`
	TS      string `json:"ts"`
	Type    string `json:"type"`
	Run     string `json:"run_id"`
	Child   string `json:"child_id"`
	Seq     *int64 `json:"seq"`
	Payload struct {
		Text    string `json:"text"`
		Call    string `json:"call_id"`
		OK      bool   `json:"ok"`
		Error   maybe  `json:"error"`
		Child   string `json:"child_id"`
		State   string `json:"state"`
		Dropped int64  `json:"dropped_count"`
	} `json:"payload"`
}

// koderScope is the parent run, or one child.
type koderScope struct {
	state    string
	proposed bool
}

// series is the times of one scope's latest deltas of one type.
type series struct {
	kind  string
	times []time.Time
}

type koder struct {
	*stream
	run, lastID       string
	sequenced, midRun bool
	scopes            map[string]*koderScope
	calls             map[string]string // each open call's child
	bursts            map[string]series
	// missing counts the events that seq has skipped, first at gap.
	missing int64
	gap     place
}

var koderEndings = map[string]ending{"done": done, "aborted": cancelled, "error": failed}

// koderBurst is R1's 10 deltas a second, plus one for each edge of the second.
const koderBurst = 12

func newKoder(s *stream) judge {
	return &koder{stream: s, scopes: map[string]*koderScope{"": {}}, calls: map[string]string{}, bursts: map[string]series{}}
}

func (k *koder) frame() {
	if k.ending != "" {
		k.flag(koderAfterEnd, "expected the stream to end after the state %s", k.scopes[""].state)
		return
	}
	var e koderFrame
	k.decode(&e)
	fits := k.require(koderEnvelope, cmp.Or(e.Type, "event"), koderEnvelopeShape)
	if want := koderShapes[e.Type]; fits && want == nil {
		k.flag(koderType, "expected one of the eight types, found %q", e.Type)
	} else if fits {
		k.require(koderFields, e.Type, want)
	}
	k.judgeRoundTrip(&e)
	k.judgeIDs(&e)
	if e.Seq != nil {
		k.judgeSeq(*e.Seq)
	}
	k.judgeRate(&e)
	k.advance(k.scope(&e), &e)
}

func (k *koder) judgeRoundTrip(e *koderFrame) {
	if key, found := repeatedKey(k.data, true); found {
		k.flag(koderT1, "expected the key %q once, found it twice", key)
	}
	if escape, found := loneSurrogate(k.data); found {
		k.flag(koderT1, "expected whole characters, found half of one, %s, which Go cannot keep", escape)
	}
	if e.Seq != nil && *e.Seq > maxSafeInteger {
		k.flag(koderT1, "expected a seq that JavaScript can hold, found %d", *e.Seq)
	}
}

func (k *koder) judgeIDs(e *koderFrame) {
	switch id := strings.TrimPrefix(e.ID, "evt_"); {
	case e.ID == "":
	case !koderID.MatchString(e.ID):
		k.flag(koderIDs, "expected id to be a ULID, found %q", e.ID)
	default:
		if id <= k.lastID {
			k.flag(koderIDs, "expected an id after %s, found %s", k.lastID, id)
		}
		k.lastID = id
	}
	if e.Run != "" && e.Run != e.Child {
		if k.run = cmp.Or(k.run, e.Run); e.Run != k.run {
			k.flag(koderOneRun, "expected the run_id %q, found %q", k.run, e.Run)
		}
	}
}

func (k *koder) judgeSeq(seq int64) {
	if k.id != "" && k.id != strconv.FormatInt(seq, 10) {
		k.flag(koderCursor, "expected the SSE id %d, found %q", seq, k.id)
	}
	switch {
	case !k.sequenced:
		if k.midRun = seq > 1 && k.count == 1; k.midRun {
			k.flag(fromStart, "expected the first seq to be 1, found %d", seq)
		}
	case seq <= k.cursor:
		k.flag(koderT2, "expected seq %d, found %d", k.cursor+1, seq)
		return
	case seq > k.cursor+1:
		if k.missing == 0 {
			k.gap = k.here()
		}
		k.missing += seq - k.cursor - 1
	}
	k.sequenced, k.cursor = true, seq
}

// judgeRate counts only deltas that could have been merged: any other event flushes the window.
func (k *koder) judgeRate(e *koderFrame) {
	at, err := time.Parse(time.RFC3339, e.TS)
	if err != nil || !strings.HasSuffix(e.Type, ".delta") {
		clear(k.bursts)
		return
	}
	burst := k.bursts[e.Child]
	if burst.kind != e.Type {
		burst = series{kind: e.Type}
	}
	if burst.times = append(burst.times, at); len(burst.times) > koderBurst {
		if span := at.Sub(burst.times[0]); span < time.Second {
			k.flag(koderT4, "expected at most 10 deltas a second, found %d within %s", len(burst.times), span)
			burst.times = nil
		} else {
			burst.times = burst.times[1:]
		}
	}
	k.bursts[e.Child] = burst
}

func (k *koder) scope(e *koderFrame) *koderScope {
	scope := k.scopes[e.Child]
	if scope == nil {
		scope = &koderScope{}
		k.scopes[e.Child] = scope
		if !k.midRun {
			k.flag(koderT5, "expected child.spawn before the events of the child %q", e.Child)
		}
	} else if koderEndings[scope.state] != "" {
		k.flag(koderT5, "expected nothing from the child %q after its state %s", e.Child, scope.state)
	}
	return scope
}

func (k *koder) advance(scope *koderScope, e *koderFrame) {
	switch e.Type {
	case "text.delta":
		if k.content = true; e.Child == "" {
			k.say(e.Payload.Text)
		}
	case "reasoning.delta":
		k.content = true
	case "tool.start":
		if _, open := k.calls[e.Payload.Call]; open {
			k.flag(koderCalls, "expected a new call_id, but %q is still open", e.Payload.Call)
		}
		k.content, k.calls[e.Payload.Call] = true, e.Child
	case "tool.end":
		k.endCall(e)
	case "child.spawn":
		if id := e.Payload.Child; id != "" && k.scopes[id] != nil {
			k.flag(koderT5, "expected a new child_id, but %q has been seen", id)
		} else if id != "" {
			k.scopes[id] = &koderScope{}
		}
	case "plan.proposal":
		scope.proposed, k.scopes[""].proposed = true, true
	case "run.lifecycle":
		k.changeState(scope, e)
	}
}

func (k *koder) endCall(e *koderFrame) {
	child, open := k.calls[e.Payload.Call]
	delete(k.calls, e.Payload.Call)
	if !open && !k.midRun {
		k.flag(koderCalls, "expected tool.start to have opened %q", e.Payload.Call)
	} else if open && child != e.Child {
		k.flag(koderT5, "expected the call %q to end under the child_id %q, found %q", e.Payload.Call, child, e.Child)
	}
	if !e.Payload.OK && !strings.HasPrefix(e.Payload.Error.value, "KAI-") {
		k.flag(koderLoose, "expected a failed call's error to be a KAI code")
	}
}

func (k *koder) changeState(scope *koderScope, e *koderFrame) {
	state := e.Payload.State
	if state == scope.state {
		k.flag(koderLoose, "expected a change of state, found %s again", state)
	}
	if state == "awaiting_approval" && !scope.proposed && !k.midRun {
		k.flag(koderPlan, "expected a plan.proposal to approve")
	}
	scope.state, k.asking = state, state == "awaiting_approval"
	if e.Child != "" {
		return
	}
	if k.ending = koderEndings[state]; k.ending != "" {
		k.judgeGaps(e.Payload.Dropped)
	}
	if k.ending == done && len(k.calls) > 0 {
		k.flag(koderLoose, "expected tool.end for %q before done", slices.Sorted(maps.Keys(k.calls)))
	}
}

func (k *koder) judgeGaps(dropped int64) {
	if k.missing > dropped {
		k.flagAt(k.gap, koderT2, "expected no gap in seq: %d missing from here on, and the final dropped_count is %d", k.missing, dropped)
	}
}

func (k *koder) finish() {
	if k.ending == "" {
		k.judgeGaps(0)
		k.flagUnended("the state done, aborted or error")
	}
}
