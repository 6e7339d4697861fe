package core

import "github.com/dragoman/dragoman/core/event"

// Activity says that one of a user's runs has changed.
type Activity struct {
	// Change is what happened. Run.State is as of then.
	Change Change  `json:"change"`
	Run    RunInfo `json:"run"`
	// Title is the session's, on an ending that changed it.
	Title string `json:"title,omitempty"`
	// Next is the queued run that starts, on an ending.
	Next string `json:"next,omitempty"`
	// Highlights, on an ending, save a listener from reading the run's log. They are the
	// run's own titles and usage, the last 64 at most, and then its ending.
	Highlights []*event.Event `json:"-"`
}

const maxHighlights = 64

// announcement is an Activity on its way.
type announcement struct {
	Activity
	Records []byte `json:"highlights,omitempty"`
}

// Change is the sort of an [Activity].
type Change string

// The changes.
const (
	ChangeStarted Change = "started"
	// ChangeQuestions means that a prompt was opened or answered.
	ChangeQuestions Change = "questions"
	ChangeEnded     Change = "ended"
)

func activityTopic(who Principal) Key { return Key{"activity", who.Tenant, who.User} }

// Subscribe hears a user's activity on every replica, at most once and with no
// replay, until stop is called. hear must not block. With a session, it hears only that one.
func (e *Engine) Subscribe(who Principal, session string, hear func(Activity)) (stop func(), err error) {
	topic := activityTopic(who)
	if session != "" {
		topic = append(topic, session)
	}
	stop, err = e.cluster.Subscribe(topic, func(message []byte) {
		var heard announcement
		keep := func(e *event.Event) { heard.Highlights = append(heard.Highlights, e.Clone()) }
		if codec.Unmarshal(message, &heard) == nil && eachRecord(heard.Records, keep) == nil {
			heard.Run.Principal, heard.Run.Pin = who, e.Settings().Pin
			hear(heard.Activity)
		}
	})
	return stop, e.explain(err, "session")
}

// announce is best effort: whoever misses it can read the same from the store.
func (e *Engine) announce(activity Activity) {
	news := announcement{Activity: activity}
	for _, highlight := range activity.Highlights {
		news.Records = appendRecord(news.Records, highlight)
	}
	if message, err := codec.Marshal(news); err == nil {
		topic := activityTopic(activity.Run.Principal)
		_ = e.cluster.Publish(topic, message)
		_ = e.cluster.Publish(append(topic, activity.Run.Session), message)
	}
}
