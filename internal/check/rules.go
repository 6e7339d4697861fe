package check

import (
	"slices"
	"strings"
)

// Severity says whether a finding fails the check.
type Severity string

// An Error breaks a spec's demand or a real client. A Warning is a known habit
// of real servers, or something that clients survive.
const (
	Error   Severity = "error"
	Warning Severity = "warning"
)

// Rule is one demand on a stream or a server. An ID never changes its meaning.
type Rule struct {
	ID       string   `json:"id"`
	Dialects []string `json:"dialects"`
	Severity Severity `json:"severity"`
	// Live rules need a server.
	Live    bool   `json:"live"`
	Summary string `json:"summary"`

	// wireOnly rules are warnings in a file, which may have been edited or saved unshaped.
	wireOnly bool
}

// Rules lists the rules of a dialect, or all of them for "".
func Rules(dialect string) ([]Rule, error) {
	if _, err := findDialect(dialect); err != nil && dialect != "" {
		return nil, err
	}
	var list []Rule
	for _, rule := range catalog {
		if dialect == "" || slices.Contains(rule.Dialects, dialect) {
			listed := *rule
			listed.Dialects = slices.Clone(rule.Dialects)
			list = append(list, listed)
		}
	}
	return list, nil
}

var catalog []*Rule

func define(id, dialects string, severity Severity, summary string) *Rule {
	rule := &Rule{ID: id, Dialects: strings.Fields(dialects), Severity: severity, Summary: summary}
	catalog = append(catalog, rule)
	return rule
}

func live(rule *Rule) *Rule {
	rule.Live = true
	return rule
}

func onWire(rule *Rule) *Rule {
	rule.wireOnly = true
	rule.Summary += " A warning in a file, unless `--wire` is given."
	return rule
}

const (
	everyDialect = "agui kap hermes kdcube koder a2a"
	aguiFamily   = "agui kap"
)

var (
	readable  = define("S1", everyDialect, Error, "The stream holds events, each whole and at most 16 MiB.")
	validJSON = define("S2", everyDialect, Error, "Each frame's data is JSON.")
	hasEnding = define("S3", everyDialect, Error, "A run has an ending: done, cancelled or error.")
	validUTF8 = define("S4", everyDialect, Warning, "The data is UTF-8.")
	fromStart = define("S5", "hermes koder", Warning, "The stream starts at the run's first frame. If not, what came before is taken on trust.")
	notParked = define("S6", "hermes kdcube koder", Warning, "The stream does not stop at a question to the user. If it does, the run needs no ending yet.")

	aguiLineEnds   = onWire(define("A1", aguiFamily, Error, "Events are separated by LF LF, never by CRLF or CR."))
	aguiSize       = define("A2", aguiFamily, Error, "An event is at most 10 MiB.")
	aguiFields     = define("A3", aguiFamily, Error, "An event has its type's required fields, each of the right type, and no null in an optional one.")
	aguiStart      = define("A4", aguiFamily, Error, "The first event is RUN_STARTED or RUN_ERROR, and no run starts inside another.")
	aguiAfterEnd   = define("A5", aguiFamily, Error, "Only RUN_STARTED or RUN_ERROR follows RUN_FINISHED, and only RUN_STARTED follows RUN_ERROR.")
	aguiReopened   = define("A6", aguiFamily, Error, "A message, tool call, reasoning span or step does not start while it is open.")
	aguiNotOpen    = define("A7", aguiFamily, Error, "Content, arguments and ends refer to something that is open.")
	aguiLeftOpen   = define("A8", aguiFamily, Error, "Everything is closed before RUN_FINISHED.")
	aguiChunks     = define("A9", aguiFamily, Error, "A chunk continues an open chunk stream and agrees with it, or names what it opens.")
	aguiSubagents  = define("A10", aguiFamily, Error, "A subagent starts once, under a known parent, and events name the subagent that opened their subject.")
	aguiUnknown    = define("A11", aguiFamily, Warning, "Event types, fields and variants are known ones. The client removes the others.")
	aguiRetired    = define("A12", aguiFamily, Warning, "Retired forms are not used: THINKING events, and the nulls that the client forgives.")
	aguiCalls      = define("A13", aguiFamily, Warning, "A tool call's arguments are JSON, and its result follows its end.")
	aguiReusedID   = define("A14", aguiFamily, Warning, "Message and tool call ids are not used twice, which would merge or overwrite them.")
	aguiLegacy     = define("A15", aguiFamily, Error, "With `--legacy`: nothing that clients 0.0.57 or 0.0.59 reject.")
	aguiOldest     = define("A16", aguiFamily, Warning, "With `--legacy`: nothing that client 0.0.42 rejects or loses.")
	aguiShortForms = define("A17", "kap", Warning, "Events carry the ids and the top-level error message that KAP's handbook leaves out and AG-UI clients need.")

	hermesNamed    = define("H1", "hermes", Error, "Each frame has an event name.")
	hermesFields   = define("H2", "hermes", Error, "A known frame has its required fields, each of the right type.")
	hermesAfterEnd = define("H3", "hermes", Error, "Nothing follows stream_end, cancel, error or apperror.")
	hermesDone     = define("H4", "hermes", Error, "One done precedes stream_end, and no text or tool follows it.")
	hermesIDs      = define("H5", "hermes", Error, "Frame ids end in a rising integer and belong to one stream.")
	hermesCalls    = define("H6", "hermes", Error, "A tool_complete matches an open tool, and open tools have different ids.")
	hermesLooseIDs = define("H7", "hermes", Warning, "Each frame has an id of its own, without gaps.")
	hermesLooseUse = define("H8", "hermes", Warning, "Tools have ids, and complete before done.")
	hermesLooseEnd = define("H9", "hermes", Warning, "A side answer ends with stream_end too, a failure is apperror rather than error, and none follows done.")

	kdcubeEnvelope = define("C1", "kdcube", Error, "A chat event has the envelope: type, timestamp, service, conversation and event.")
	kdcubeRoute    = define("C2", "kdcube", Error, "Each frame has an event name, which agrees with its type.")
	kdcubeFields   = define("C3", "kdcube", Error, "A known type has its required fields, each of the right type.")
	kdcubeStart    = define("C4", "kdcube", Error, "chat_start precedes a turn's deltas and its ending.")
	kdcubeAfterEnd = define("C5", "kdcube", Error, "No start, delta or other ending follows a turn's ending.")
	kdcubeCalls    = define("C6", "kdcube", Error, "A tool result matches an open call, and open calls have different ids.")
	kdcubeRepeats  = define("C7", "kdcube", Warning, "A turn has one chat_start, one accounting.usage and at most one chat_error.")
	kdcubeOrder    = define("C8", "kdcube", Warning, "Timestamps of deltas do not fall, and their indexes rise or restart at 0.")
	kdcubeAnswer   = define("C9", "kdcube", Warning, "A final_answer was also streamed. Current clients show only deltas.")
	kdcubeStatus   = define("C10", "kdcube", Warning, "A conv_status of idle or error accompanies a turn's ending.")
	kdcubeLost     = define("C11", "kdcube", Warning, "Nothing is sent that clients lose: an unknown event name or marker, an unnamed artifact, a string split across data lines, a refusal outside a turn.")
	kdcubeStop     = live(define("C12", "kdcube", Warning, "The bundle obeys a stop."))

	koderEnvelope = define("K1", "koder", Error, "An event has the envelope: id, ts, type, run_id, seq and payload.")
	koderType     = define("K2", "koder", Error, "The type is one of the eight.")
	koderFields   = define("K3", "koder", Error, "The payload has its type's required fields, each of the right type.")
	koderIDs      = define("K4", "koder", Error, "Event ids are ascending ULIDs.")
	koderOneRun   = define("K5", "koder", Error, "All events belong to one run.")
	koderCalls    = define("K6", "koder", Error, "A tool.end matches an open tool.start, and open calls have different ids.")
	koderAfterEnd = define("K7", "koder", Error, "Nothing follows the run's final state.")
	koderCursor   = define("K8", "koder", Error, "An SSE id is the event's seq, which EventSource sends back as Last-Event-ID.")
	koderPlan     = define("K9", "koder", Error, "A plan.proposal precedes awaiting_approval.")
	koderLoose    = define("K10", "koder", Warning, "A lifecycle event changes the state, a failed tool has a KAI code, and tools end before done.")
	koderT1       = define("T1", "koder", Error, "Round trip: Go and JavaScript decode the same event. No repeated key, half a surrogate pair, or seq past 2^53.")
	koderT2       = define("T2", "koder", Error, "Ordering: seq rises by one, except for gaps that the final dropped_count covers.")
	koderT3       = live(define("T3", "koder", Error, "Reconnect: Last-Event-ID gives the events after it, and no text is lost or repeated."))
	koderT4       = onWire(define("T4", "koder", Error, "Throughput: an unbroken series of deltas is merged to 10 events a second (12 are allowed, for window edges)."))
	koderT5       = define("T5", "koder", Error, "Children: a child's events lie between its one child.spawn and its final state, and its calls end under its child_id.")

	a2aEnvelope    = define("G1", "a2a", Error, "Each frame is a JSON-RPC response with an error, a task, a message or an update.")
	a2aFields      = define("G2", "a2a", Error, "A result has the required fields of its version, each of the right type.")
	a2aOpening     = define("G3", "a2a", Error, "The stream opens with the task, or is one message.")
	a2aOneTask     = define("G4", "a2a", Error, "All updates belong to one task and context.")
	a2aAppend      = define("G5", "a2a", Error, "An artifact exists before it is appended to.")
	a2aAfterEnd    = define("G6", "a2a", Error, "Nothing follows a final state, a message or an error.")
	a2aFinal       = define("G7", "a2a", Error, "In 0.3, the update with the final state is marked final.")
	a2aResubscribe = live(define("G8", "a2a", Error, "A resubscribe to a running task opens with that task."))

	liveTurn    = live(define("L1", everyDialect, Error, "The server accepts a turn and streams it to an ending within the timeout."))
	liveType    = live(define("L2", "hermes kdcube koder a2a", Error, "The stream's Content-Type is text/event-stream, as EventSource demands."))
	liveHeaders = live(define("L3", everyDialect, Warning, "The stream's headers keep proxies from caching or holding it."))
	liveCloses  = live(define("L4", "agui kap hermes koder a2a", Error, "The response ends after the run does."))
	liveCancel  = live(define("L5", everyDialect, Error, "A cancel is accepted and ends the run as cancelled."))
	liveFreed   = live(define("L6", "hermes kdcube koder", Warning, "After a cancel, the session takes a new turn."))
	liveBusy    = live(define("L7", "agui kap hermes kdcube koder", Error, "A message to a busy session is refused or queued in the dialect's way, and the running turn goes on."))
	liveResume  = live(define("L8", "hermes", Error, "A replay from after_seq gives the frames after it, and no text is lost or repeated."))
	liveUnknown = live(define("L9", "hermes koder", Error, "The stream of an unknown run is a 404."))
)
