package acp

import (
	"bytes"
	"cmp"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/translators"
)

const methodPermission = "session/request_permission"

// permission is an agent's request: its JSON-RPC id, and the id of its first option of each kind.
type permission struct {
	id      []byte
	options map[string]string
}

func readPermission(request []byte) permission {
	p := permission{bytes.Clone(translators.Get(request, "id")), map[string]string{}}
	for option := translators.Walk(translators.Get(request, "params", "options")); option.Next(); {
		kind := text(option.Value, "kind")
		p.options[kind] = cmp.Or(p.options[kind], text(option.Value, "optionId"))
	}
	return p
}

// choose goes by kind, and never grants more than the user did. It returns "" if no option fits.
func (p permission) choose(answer core.Answer) string {
	switch {
	case !answer.Approved:
		return p.options["reject_once"]
	case answer.Choice == "always":
		return cmp.Or(p.options["allow_always"], p.options["allow_once"])
	}
	return p.options["allow_once"]
}

// permissionReply selects an option, or with none says that the request is cancelled.
func permissionReply(id []byte, option string) message {
	type outcome struct {
		Outcome string `json:"outcome"`
		Option  string `json:"optionId,omitempty"`
	}
	chosen := outcome{"selected", option}
	if option == "" {
		chosen.Outcome = "cancelled"
	}
	return message{ID: id, Result: map[string]outcome{"outcome": chosen}}
}
