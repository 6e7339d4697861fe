package draft

import (
	"regexp"
	"strings"
	"unicode"
)

// among matches a text of [words] that has one of the alternatives, and exactly one that is one of them.
func among(alternatives string) *regexp.Regexp {
	return regexp.MustCompile(`\b(` + alternatives + `)\b`)
}
func exactly(alternatives string) *regexp.Regexp {
	return regexp.MustCompile(`^(` + alternatives + `)$`)
}

// What agents call their frames, and the objects around a value.
var (
	answerWords    = among(`text|content|delta|tokens?|chunk|answer|message|msg|output|response|reply|completion|piece|body|assistant|say`)
	deltaWords     = among(`delta|tokens?|chunks?|partial|piece`)
	reasoningWords = among(`reasoning|think|thinking|thoughts?|analysis`)
	toolWords      = among(`tools?|functions?|calls?`)
	failureWords   = among(`\w*error|err|fail|failed|failure|exception|fatal`)
	cancelWords    = among(`cancell?ed|cancel|abort|aborted`)
	endingWords    = among(`done|end|ended|eof|eos|fin|finish|finished|complete|completed|stop|bye|final|last|close|closed`)
	runWords       = among(`run|turn|job|lifecycle|status`)
	// partWords name what ends or fails while the run goes on.
	partWords  = among(`steps?|node|block|part|item|text|content|reasoning|thinking|tools?|call|child|subagent`)
	asideWords = among(`user|human|system|prompt|request|input|query|question|instructions|status|progress|log|debug|title|` +
		`warning|notice|ping|heartbeat|meta|metadata|sources?|citations?|documents?|suggestions?|followups?|buttons`)
)

// What they call a member.
var (
	tagKeys     = exactly(`type|kind|event|t|op|phase|channel|marker|tag|(message|msg|event|chunk) (type|kind)|event name`)
	roleKeys    = exactly(`role|author|sender|from|speaker`)
	otherRoles  = exactly(`user|human|system|tool|function`)
	labelKeys   = regexp.MustCompile(`\b(id|ids|uuid|ref|model|name|role|author|agent|object|type|status|reason|at|time|timestamp|ts|created|url|uri|signature|fingerprint|obfuscation|version|tier)$`)
	wrapperKeys = exactly(`payload|data|chunk|body`)
	sessionKeys = exactly(`(conversation|thread|session|chat) id`)

	callIDKeys      = exactly(`(tool )?(call|use) id|tool id|tid`)
	idKeys          = exactly(`id|ref`)
	toolNameKeys    = exactly(`((tool|function)( call)? )?name|tool|fn|function`)
	argsKeys        = exactly(`(tool )?(args|arguments|input|params|parameters)`)
	pieceKeys       = exactly(`(.* )?delta|partial json`)
	partialJSONKeys = exactly(`partial json`)
	resultKeys      = exactly(`(tool )?(result|output|observation|response|return)`)
	failedKeys      = exactly(`is error|failed|(tool call )?error`)
	contentKeys     = exactly(`content`)
	previewKeys     = exactly(`preview`)
	// echoKeys hold a copy of what other frames or earlier turns have said.
	echoKeys        = exactly(`raw( .*)?|history|session|state|snapshot|request`)
	descriptionKeys = exactly(`description`)

	inputKeys   = exactly(`(input|prompt|in) (tokens?|token count|eval count)|tokens in`)
	outputKeys  = exactly(`(output|completion|candidates|out) (tokens?|token count)|eval count|tokens out`)
	errorKeys   = exactly(`err|error|error (message|text)`)
	messageKeys = exactly(`(error )?(message|msg|text)|detail|content|why`)
	statusKeys  = exactly(`status|state`)
	successes   = exactly(`success|succeeded|ok|done|completed?|finished`)
	reasonKeys  = exactly(`(finish|stop|done) reason`)
)

// words spells toolCallId and TOOL_CALL_ID alike, as "tool call id".
func words(name string) string {
	var spaced strings.Builder
	previous := ' '
	for _, c := range name {
		if unicode.IsUpper(c) && unicode.IsLower(previous) {
			spaced.WriteByte(' ')
		}
		if previous = c; !unicode.IsLetter(c) && !unicode.IsDigit(c) {
			c = ' '
		}
		spaced.WriteRune(unicode.ToLower(c))
	}
	return strings.Join(strings.Fields(spaced.String()), " ")
}

// identifier is a word that a program chose, as opposed to prose or a minted id.
var identifier = regexp.MustCompile(`^[$@#]?\pL[\pL_.:/-]{0,60}\d?$`)
