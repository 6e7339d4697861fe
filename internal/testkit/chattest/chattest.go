// Package chattest forwards to the packages that replace it, until its last callers have moved.
package chattest

import (
	"github.com/dragoman/dragoman/internal/testkit/golden"
	"github.com/dragoman/dragoman/internal/testkit/translatortest"
	"github.com/dragoman/dragoman/internal/testkit/upstreamtest"
	"github.com/dragoman/dragoman/internal/testkit/webtest"
)

type (
	Reply = webtest.Reply
	Model = upstreamtest.Model
	Call  = upstreamtest.Call
)

var (
	Send     = webtest.Send
	SameJSON = golden.SameJSON
	Golden   = translatortest.Golden
	Decode   = translatortest.Decode
	Encode   = translatortest.Encode
	Event    = translatortest.Event
	Fuzz     = translatortest.Fuzz
)
