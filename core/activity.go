package core

// Activity says that one of a user's runs has changed.
type Activity struct {
	// Change is what happened. Run.State is as of then.
	Change Change  `json:"change"`
	Run    RunInfo `json:"run"`
	// Title is the session's, on an ending that changed it.
	Title string `json:"title,omitempty"`
	// Next is the queued run that starts, on an ending.
	Next string `json:"next,omitempty"`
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
		var activity Activity
		if codec.Unmarshal(message, &activity) == nil {
			activity.Run.Principal, activity.Run.Pin = who, e.Settings().Pin
			hear(activity)
		}
	})
	return stop, e.explain(err, "session")
}

// announce is best effort: whoever misses it can read the same from the store.
func (e *Engine) announce(activity Activity) {
	if message, err := codec.Marshal(activity); err == nil {
		topic := activityTopic(activity.Run.Principal)
		_ = e.cluster.Publish(topic, message)
		_ = e.cluster.Publish(append(topic, activity.Run.Session), message)
	}
}
