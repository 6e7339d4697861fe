package transcript

import (
	"bytes"
	"slices"

	"github.com/dragoman/dragoman/core/event"
)

func (b *Builder) addProviderState(e *event.Event) {
	state, ok := e.ProviderState()
	if !ok || state.Upstream == "" {
		return
	}
	state.Data = bytes.Clone(state.Data)
	b.size += len(state.Data) + 100
	holder := b.callerOf(state.Call)
	if state.Verbatim {
		holder = b.cover(state.Upstream)
	}
	if holder == nil {
		holder = b.assistant(e, func(*draft) bool { return true })
	}
	holder.Provider, holder.covered = append(holder.Provider, state), holder.covered || state.Verbatim
}

// cover marks the agent's messages that no verbatim record stands for yet. It
// returns the first of them or, if there is none, the last that was marked before.
func (b *Builder) cover(upstream string) (holder *draft) {
	found := false
	for _, d := range b.drafts {
		switch {
		case d.Role == event.RoleUser:
			holder, found = nil, false // a steer: what came before it is part of the agent's input
		case !found:
			holder, found = d, !d.covered
		}
	}
	if holder == nil {
		return nil
	}
	for _, d := range b.drafts[slices.Index(b.drafts, holder)+1:] {
		if !d.covered {
			d.Provider, d.covered = append(d.Provider, event.ProviderState{Upstream: upstream, Verbatim: true}), true
		}
	}
	return holder
}
