package core

import (
	"context"
	"errors"
	"slices"
	"time"
)

// Result is what a background task came to.
type Result struct {
	Run, Prompt, Answer string
	State               State
	Finished            time.Time
}

// hiddenDoc ties a hidden session to its parent.
type hiddenDoc struct {
	Run    string `json:"run"`
	Prompt string `json:"prompt,omitempty"`
	// Awaited is true for a background task whose result has not been handed out.
	Awaited bool `json:"awaited,omitempty"`
}

// hide moves a run to a new hidden session that starts with its parent's transcript.
func (e *Engine) hide(ctx context.Context, doc *runDoc, parent *sessionDoc) error {
	if !parent.exists() || parent.Deleting {
		return ErrNotFound
	}
	if doc.Mode == ModeAside && parent.Active != "" {
		return busy(parent.Active)
	}
	parentKey := doc.sessionKey()
	h, err := e.transcripts.whole(ctx, parentKey, parent)
	if err != nil {
		return err
	}
	doc.Parent, doc.Session, doc.Request.History = parent.ID, mintID("ses_"), forAgents(h.messages)
	entry := hiddenDoc{Run: doc.ID, Prompt: doc.Request.Prompt, Awaited: doc.Mode == ModeBackground}
	_, err = e.put(ctx, parentKey.key(spaceHidden, doc.Session), entry, 0)
	return err
}

// Results hands out the results of a session's finished background tasks, each once.
func (e *Engine) Results(ctx context.Context, who Principal, session string) ([]Result, error) {
	ctx, cancel := e.bounded(ctx, 2*storeTimeout)
	defer cancel()
	key := scoped{who, session}
	if _, err := e.existingSession(ctx, key); err != nil {
		return nil, e.explain(err, "session")
	}
	entries, err := e.journal.List(ctx, key.key(spaceHidden))
	var results []Result
	for _, entry := range entries {
		var result *Result
		if result, err = e.collect(ctx, who, entry); result != nil {
			results = append(results, *result)
		}
		if errors.Is(err, ErrNotFound) || errors.Is(err, ErrConflict) {
			err = nil
		} else if err != nil {
			break
		}
	}
	if len(results) > 0 {
		slices.SortFunc(results, func(a, b Result) int { return a.Finished.Compare(b.Finished) })
		return results, nil
	}
	return nil, e.explain(err, "session")
}

func (e *Engine) collect(ctx context.Context, who Principal, key Key) (*Result, error) {
	var entry hiddenDoc
	revision, err := e.get(ctx, key, &entry)
	if err != nil || !entry.Awaited {
		return nil, err
	}
	at, err := e.router.locate(ctx, scoped{who, entry.Run})
	if err != nil || !at.info.State.Ended() {
		return nil, err
	}
	summary, err := e.summary(ctx, &at.info, true)
	if err != nil {
		return nil, err
	}
	if _, err := e.put(ctx, key, hiddenDoc{Run: entry.Run}, revision); err != nil {
		return nil, err
	}
	return &Result{Run: entry.Run, Prompt: entry.Prompt, Answer: summary.Answer(), State: at.info.State, Finished: at.info.Finished}, nil
}
