package rawio

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"sync"
	"time"
)

// A goroutine for each connection costs a small event more than its
// translation: the wake-up of a second thread, a stack that has left the cache,
// and a last read that finds nothing. So one goroutine, the loop, takes the
// short turns of all. Whatever is more than that goes to the goroutine that
// called Serve, and so to the other cores.
const (
	// timeSlice is how long the loop works before it hands out the turns that are
	// waiting. A connection whose last turn was that long takes the next itself.
	timeSlice = time.Millisecond
	// largestBatch is the most turns that the loop takes at once. It hands a larger batch out whole.
	largestBatch = 32
	// watchEvery is how often a loop in use is checked for a turn that is stuck.
	watchEvery = 50 * time.Millisecond
)

// member is a connection within Serve.
type member struct {
	conn *tcpConn
	turn func() bool
	// wake gives the turn to the connection's own goroutine, or with false ends Serve.
	wake chan bool

	// These belong to whoever has the turn.
	slow     bool
	panicked string

	// These belong to the loop's lock. hasInput means input that no turn has seen.
	idle, hasInput, hungUp bool
}

// loop exists while it has members.
type loop struct {
	poller *poller
	born   time.Time

	// The rest belongs to loopLock.
	members []*member // by file descriptor
	count   int
	// queue holds, from head on, the members that are owed a turn.
	queue []*member
	head  int
	// generation counts the goroutines that have run the loop. Only the last one does.
	generation int
	// turnBegan is the start of the turn in progress, or 0.
	turnBegan time.Duration
	watchdog  *time.Timer
	// watched is true while the watchdog is set, and used if a turn has begun since.
	watched, used bool
}

var (
	loopLock sync.Mutex
	theLoop  *loop
)

// sharedLoop is set to "off" with the linker's -X, to measure what the loop saves.
var sharedLoop = "on"

// serve reports false, having done nothing, if the loop cannot take the connection.
func (c *tcpConn) serve(turn func() bool) bool {
	if sharedLoop == "off" {
		return false
	}
	m, l := &c.member, join(c, turn)
	if l == nil {
		return false
	}
	defer l.leave(m)
	for {
		began := l.now()
		again := m.take(false)
		if m.slow = l.now()-began > timeSlice; !again {
			return true
		}
		loopLock.Lock()
		idle := m.goIdle()
		loopLock.Unlock()
		if idle && !<-m.wake {
			break
		}
	}
	if m.panicked != "" {
		panic(m.panicked)
	}
	return true
}

func join(c *tcpConn, turn func() bool) *loop {
	loopLock.Lock()
	defer loopLock.Unlock()
	l := theLoop
	if l == nil {
		p, err := newPoller()
		if err != nil {
			return nil
		}
		l = &loop{poller: p, born: time.Now().Add(-time.Nanosecond)}
		theLoop = l
		go l.run(0)
	}
	if !c.withDescriptor(l.poller.add) {
		l.closeIfEmpty()
		return nil
	}
	if missing := c.fd + 1 - len(l.members); missing > 0 {
		l.members = append(l.members, make([]*member, missing)...)
	}
	c.member = member{conn: c, turn: turn, wake: make(chan bool, 1)}
	l.members[c.fd] = &c.member
	l.count++
	return l
}

func (l *loop) leave(m *member) {
	loopLock.Lock()
	defer loopLock.Unlock()
	c := m.conn
	c.withDescriptor(l.poller.remove) // closing it has done the same
	if l.members[c.fd] == m {
		l.members[c.fd] = nil
	}
	c.reading, *m = waiting, member{}
	l.count--
	l.closeIfEmpty()
}

func (l *loop) closeIfEmpty() {
	if l.count == 0 {
		theLoop = nil
		l.poller.close()
	}
}

// wakeReader lets a connection within Serve find that it has been closed.
func (c *tcpConn) wakeReader() {
	loopLock.Lock()
	defer loopLock.Unlock()
	if m := &c.member; m.notify(true) {
		m.wake <- true
	}
}

// notify notes input, and reports whether the caller now has the turn to give.
func (m *member) notify(hungUp bool) bool {
	wasIdle := m.idle
	m.idle, m.hasInput, m.hungUp = false, !wasIdle, m.hungUp || hungUp
	return wasIdle
}

// goIdle follows a turn, and reports false if another is due at once. The end of
// the input is announced only once, and perhaps together with the last bytes.
func (m *member) goIdle() bool {
	m.idle = !m.hasInput && !m.hungUp && m.conn.reading != usedUp
	m.hasInput = false
	return m.idle
}

func (m *member) take(onLoop bool) (again bool) {
	if m.conn.reading = untilEmpty; onLoop {
		m.conn.reading = once
	}
	return m.turn()
}

func (m *member) takeOnLoop() (again bool) {
	defer func() {
		if cause := recover(); cause != nil {
			m.panicked = fmt.Sprintf("%v\n%s", cause, debug.Stack())
		}
	}()
	return m.take(true)
}

func (l *loop) now() time.Duration { return time.Since(l.born) }

func (l *loop) run(generation int) {
	for began := l.now(); l.work(generation, &began); {
		events, wasIdle, err := l.poller.wait()
		if err != nil {
			return // the last member has left
		}
		if wasIdle {
			began = l.now()
		}
		loopLock.Lock()
		l.queue, l.head = l.queue[:0], 0
		for _, event := range events {
			if m := l.members[event.Fd]; m != nil && m.notify(hasHungUp(event)) {
				l.queue = append(l.queue, m)
			}
		}
		loopLock.Unlock()
	}
}

// work empties the queue, and reports whether this goroutine still runs the loop.
func (l *loop) work(generation int, sliceBegan *time.Duration) bool {
	now, handedOut := l.now(), false
	loopLock.Lock()
	for l.generation == generation && l.head < len(l.queue) {
		m := l.queue[l.head]
		l.queue[l.head] = nil
		l.head++
		if m.slow || m.hungUp || len(l.queue) > largestBatch || now-*sliceBegan > timeSlice {
			m.wake <- true
			handedOut = true
			continue
		}
		l.beginTurn(now)
		loopLock.Unlock()
		again, began := m.takeOnLoop(), now
		now = l.now()
		m.slow = now-began > timeSlice
		loopLock.Lock()
		if l.generation == generation {
			l.turnBegan = 0
		}
		if !again || !m.goIdle() {
			m.wake <- again
			handedOut = true
		}
	}
	current := l.generation == generation
	loopLock.Unlock()
	if handedOut {
		runtime.Gosched() // there may be no other core
		*sliceBegan = l.now()
	}
	return current
}

func (l *loop) beginTurn(now time.Duration) {
	l.turnBegan, l.used = now, true
	if l.watched {
		return
	}
	if l.watched = true; l.watchdog == nil {
		l.watchdog = time.AfterFunc(watchEvery, l.watch)
	} else {
		l.watchdog.Reset(watchEvery)
	}
}

// watch leaves a stuck turn to its goroutine, and carries the loop on in a new one.
func (l *loop) watch() {
	loopLock.Lock()
	defer loopLock.Unlock()
	if l.turnBegan > 0 && l.now()-l.turnBegan > timeSlice {
		l.generation, l.turnBegan = l.generation+1, 0
		go l.run(l.generation)
	}
	if l.watched, l.used = l.used || l.turnBegan > 0, false; l.watched {
		l.watchdog.Reset(watchEvery)
	}
}
