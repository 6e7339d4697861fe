package event

// Kind says what an event means. The numbers are stored, so new kinds go at the end.
type Kind uint8

// The kinds. Names in the comments are fields. Any event may have child (the
// child run that it belongs to) and agent (who produced it).
const (
	// Start opens every log: text is the user's message, dialect the agent's.
	// status is planning if the turn has a planning gate.
	Start Kind = iota + 1
	// Text is a piece of the answer. In a log, a piece that begins a message is
	// fresh and carries the message's id, if it has one; gap is then the line
	// breaks that a dialect with one bubble per turn puts before it.
	Text
	// Reasoning is a piece of thinking, with the same fields as Text.
	Reasoning
	// Final is a whole answer. It becomes Text if none was streamed since the
	// Final before it, and is never in a log.
	Final
	// ToolOpen announces a call whose arguments follow as ToolArgs. In a log
	// a ToolStart always completes it, so an encoder may ignore both.
	ToolOpen
	// ToolArgs is a piece (delta) of the JSON text of a call's arguments.
	ToolArgs
	// ToolStart is a call with its whole args. From a decoder, one without
	// args opens a new id, and completes an open one. It is implied where
	// the agent sent only the result.
	ToolStart
	// ToolEnd is a call's result; duration is in milliseconds. In a log it has id and name.
	ToolEnd
	// Step reports progress: status is started, running, completed, error or
	// skipped, text is Markdown, and type and subtype are the dialect's class of step.
	Step
	// ChildStart begins the child run named by child; text is its task.
	ChildStart
	// ChildEnd ends a child run: status is done, cancelled or error.
	ChildEnd
	// Plan is a plan for information: {id, steps: [{id, title, intent}]}.
	Plan
	// Prompt waits for the user: type is approval, question or plan, message
	// the wording, tool the id of the call concerned, expires a time in Unix
	// milliseconds. With more, another prompt follows to be answered with it.
	Prompt
	// Answer settles the prompt with the same id; status is timeout or
	// cancelled where the user gave no answer.
	Answer
	// Artifact is a piece (text) of the side document name: fresh replaces
	// what came before, completed closes it. type is canvas, timeline_text,
	// subsystem or tool.
	Artifact
	// Activity is a structured progress card: a whole value, or a patch (RFC 6902).
	Activity
	// Files lists produced files: items of {filename, mime, hosted_uri}.
	Files
	// Citations lists sources: items of {url, title}.
	Citations
	// Followups lists suggested next messages: items of strings.
	Followups
	// State replaces the agent's shared state with value.
	State
	// StatePatch changes the state by patch (RFC 6902).
	StatePatch
	// Usage counts the input, output and total tokens of one model call, and
	// its cost in US dollars. A run's usage is their sum, a [TokenUsage].
	Usage
	// Title names the session.
	Title
	// Compaction reports that context is being shortened, from before to after tokens.
	Compaction
	// Notice tells the user something without ending the run: status is info,
	// warning or error, retry a wait in seconds.
	Notice
	// Phase is a change of status to planning, running, paused or redirecting;
	// message is the reason.
	Phase
	// Steer records what became of a user's text in mid-run: status is sent, held or applied.
	Steer
	// Leftover returns steer text that the agent never saw.
	Leftover
	// Bookkeeping is a frame that means nothing to a user. It reaches only
	// clients of the agent's own dialect.
	Bookkeeping
	// Custom is an application's own event. It is verbatim where value is a
	// whole frame that no rule matched.
	Custom
	// Done ends a run that did not fail. In a log it is partial if status says
	// that the answer is not whole: length, content_filter, paused, or any word
	// not known to mean success. On every ending, dropped is the number of
	// events that this client lost by lagging.
	Done
	// Cancelled ends a run that was stopped.
	Cancelled
	// Error ends a run that failed. status is the HTTP status with which the
	// agent refused it. type is outage for the agent's own fault, or refused for
	// a message that it will never take.
	Error
	// Signal passes any fields from a table to its dialect's Go code, and is never in a log.
	Signal
	kindCount
)

// CodeInterrupted is the code of the Error that ends a run whose worker died.
const CodeInterrupted = "turn_interrupted"

var kinds = [kindCount]struct {
	name   string
	fields []Field
}{
	Start:       {"start", []Field{FieldText, FieldDialect, FieldStatus}},
	Text:        {"text", []Field{FieldText, FieldID, FieldFresh, FieldGap}},
	Reasoning:   {"reasoning", []Field{FieldText, FieldID, FieldFresh, FieldGap}},
	Final:       {"final", []Field{FieldText, FieldID}},
	ToolOpen:    {"tool.open", []Field{FieldID, FieldName, FieldParent}},
	ToolArgs:    {"tool.args", []Field{FieldID, FieldDelta}},
	ToolStart:   {"tool.start", []Field{FieldID, FieldName, FieldArgs, FieldPreview, FieldSkill, FieldParent, FieldImplied}},
	ToolEnd:     {"tool.end", []Field{FieldID, FieldName, FieldResult, FieldFailed, FieldCode, FieldMessage, FieldDuration, FieldBlob, FieldParent}},
	Step:        {"step", []Field{FieldName, FieldStatus, FieldTitle, FieldText, FieldType, FieldSubtype, FieldIndex, FieldCheckpoint, FieldData}},
	ChildStart:  {"child.start", []Field{FieldName, FieldText, FieldTools, FieldParent, FieldTool, FieldImplied}},
	ChildEnd:    {"child.end", []Field{FieldStatus, FieldResult, FieldCode, FieldMessage, FieldImplied}},
	Plan:        {"plan", []Field{FieldPlan}},
	Prompt:      {"prompt", []Field{FieldID, FieldType, FieldMessage, FieldCommand, FieldChoices, FieldTool, FieldPlan, FieldSchema, FieldExpires, FieldMore, FieldCode, FieldData}},
	Answer:      {"answer", []Field{FieldID, FieldApproved, FieldText, FieldChoice, FieldValue, FieldStatus}},
	Artifact:    {"artifact", []Field{FieldText, FieldName, FieldType, FieldSubtype, FieldFormat, FieldTitle, FieldFresh, FieldCompleted}},
	Activity:    {"activity", []Field{FieldID, FieldType, FieldValue, FieldPatch}},
	Files:       {"files", []Field{FieldItems, FieldTitle}},
	Citations:   {"citations", []Field{FieldItems, FieldTitle}},
	Followups:   {"followups", []Field{FieldItems}},
	State:       {"state", []Field{FieldValue}},
	StatePatch:  {"state.patch", []Field{FieldPatch}},
	Usage:       {"usage", []Field{FieldInput, FieldOutput, FieldTotal, FieldCost, FieldModel, FieldData}},
	Title:       {"title", []Field{FieldText}},
	Compaction:  {"compaction", []Field{FieldID, FieldStatus, FieldType, FieldMessage, FieldBefore, FieldAfter}},
	Notice:      {"notice", []Field{FieldStatus, FieldCode, FieldMessage, FieldRetry, FieldData}},
	Phase:       {"phase", []Field{FieldStatus, FieldMessage, FieldImplied}},
	Steer:       {"steer", []Field{FieldID, FieldText, FieldStatus, FieldOrigin}},
	Leftover:    {"leftover", []Field{FieldText, FieldOrigin}},
	Bookkeeping: {"bookkeeping", []Field{FieldName, FieldValue}},
	Custom:      {"custom", []Field{FieldName, FieldValue, FieldVerbatim}},
	Done:        {"done", []Field{FieldResult, FieldStatus, FieldMessage, FieldDropped, FieldPartial}},
	Cancelled:   {"cancelled", []Field{FieldMessage, FieldDropped}},
	Error:       {"error", []Field{FieldCode, FieldMessage, FieldData, FieldDropped, FieldStatus, FieldType}},
	Signal:      {name: "signal"},
}

// Kinds lists every kind.
func Kinds() []Kind {
	all := make([]Kind, 0, kindCount)
	for kind := Start; kind < kindCount; kind++ {
		all = append(all, kind)
	}
	return all
}

// String is the kind's name in mapping tables.
func (k Kind) String() string {
	if k >= kindCount {
		return ""
	}
	return kinds[k].name
}

// Fields lists the fields that tables may read and set on the kind.
func (k Kind) Fields() []Field {
	var all []Field
	switch {
	case k == Signal:
		for field := FieldText; field < fieldCount; field++ {
			if field != FieldRule && field != FieldRest {
				all = append(all, field)
			}
		}
	case k < kindCount:
		all = append(append(all, kinds[k].fields...), FieldChild, FieldAgent)
	}
	return all
}

// Ends reports whether the kind is one of a run's three endings.
func (k Kind) Ends() bool { return k == Done || k == Cancelled || k == Error }
