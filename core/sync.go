package core

import "context"

// followedEvery is the least time between commits for a follower's shaped watchers, in milliseconds.
const followedEvery = 20

// sync answers a follower once there is something that it lacks.
func (r *run) sync(ctx context.Context, f follow) reply {
	r.remote++
	defer func() {
		if r.remote--; r.remote == 0 {
			r.followedAt = nowMillis()
			r.unwatched()
		}
	}()
	// A follower that has not read this owner's fence may hold a tail that is void.
	if f.Position < r.fence {
		return reply{State: r.state(), Behind: true}
	}
	r.awaitFor(ctx, syncWait, func() bool { return r.hasNewsFor(f) })
	answer := reply{State: r.state(), Stored: r.stored, Position: r.storedPosition, Horizon: r.horizon}
	upTo := r.stored
	if f.Live {
		upTo = max(upTo, r.visible(false))
	}
	if answer.Behind = f.End < r.base || r.stored-f.End > spillAt; !answer.Behind && f.End < upTo {
		answer.Records = append(answer.Records, r.window[f.End-r.base:upTo-r.base]...)
	}
	return answer
}

// hasNewsFor also asks for the commit that a follower's shaped watchers wait for.
func (r *run) hasNewsFor(f follow) bool {
	// Their last window closes at most one window after the last event.
	settled := r.lastEvent + shapeWindow
	switch {
	case r.ended || r.stored > f.Stored || f.Live && r.visible(false) > f.End:
		return true
	case !f.Shaped:
	case f.Horizon < f.Due && r.horizon >= f.Due, f.Horizon < settled && r.horizon >= settled:
		return true
	case r.urgent:
		r.commitBy(0)
	case r.stored < r.end() || f.Horizon < f.Due:
		r.commitBy(max(f.Due, r.lastCommit+followedEvery))
	case f.Horizon < settled:
		r.commitBy(settled)
	}
	return false
}
