// Package word is what the benchmark's agents and clients agree on: a prompt that orders a stream,
// and words that carry their own index and the time of their writing.
package word

import (
	"bytes"
	"fmt"
	"strconv"
	"time"
)

// Plan orders one answer. It travels as the prompt, so it passes through any proxy.
type Plan struct {
	Words   int           // in all
	Lead    int           // how many of them go out at once, before the barrier
	Barrier int           // the agent's barrier at which the rest wait; 0 for none
	Every   time.Duration // between the rest; 0 is flat out
}

const (
	planStart  = "bench plan "
	planFormat = planStart + "words %d lead %d barrier %d every %d ns"
)

// Prompt is the plan as a user's message.
func (p Plan) Prompt() string { return fmt.Sprintf(planFormat, p.Words, p.Lead, p.Barrier, p.Every) }

// FindPlan reads the last plan in a request, since earlier ones are history. Without one it orders a short answer.
func FindPlan(body []byte) Plan {
	var p Plan
	if at := bytes.LastIndex(body, []byte(planStart)); at >= 0 {
		if _, err := fmt.Fscanf(bytes.NewReader(body[at:]), planFormat, &p.Words, &p.Lead, &p.Barrier, &p.Every); err == nil {
			return p
		}
	}
	return Plan{Words: 20, Every: 20 * time.Millisecond}
}

// A stamp counts ticks and wraps after 217 seconds, which keeps a word near the size of a real token.
const (
	tick = 100 * time.Nanosecond
	wrap = 36 * 36 * 36 * 36 * 36 * 36
	mark = '~'
)

func stamp(t time.Time) int64 { return t.UnixNano() / int64(tick) % wrap }

// Append adds the word "~INDEX.STAMP ", with both numbers in base 36.
func Append(dst []byte, index int, written time.Time) []byte {
	dst = strconv.AppendInt(append(dst, mark), int64(index), 36)
	return append(strconv.AppendInt(append(dst, '.'), stamp(written), 36), ' ')
}

// Is tells whether text begins like a word.
func Is(text []byte) bool { return len(text) > 0 && text[0] == mark }

// Checker follows the text of one stream, which may be cut into deltas anywhere.
type Checker struct {
	Count   int // of words so far
	partial []byte
}

// Feed checks a delta, and calls took with the age of each word that it completes.
func (c *Checker) Feed(text []byte, now time.Time, took func(age time.Duration)) error {
	for {
		piece, rest, complete := bytes.Cut(text, []byte{' '})
		if c.partial = append(c.partial, piece...); !complete {
			return nil
		}
		written, err := c.check(c.partial)
		if err != nil {
			return err
		}
		age := (stamp(now) - written + wrap) % wrap
		if age > wrap-int64(time.Second/tick) {
			age = 0 // the writer's clock is ahead
		}
		c.Count++
		c.partial, text = c.partial[:0], rest
		took(time.Duration(age) * tick)
	}
}

func (c *Checker) check(word []byte) (written int64, err error) {
	first, second, _ := bytes.Cut(bytes.TrimPrefix(word, []byte{mark}), []byte{'.'})
	index, indexErr := strconv.ParseInt(string(first), 36, 64)
	written, stampErr := strconv.ParseInt(string(second), 36, 64)
	switch due := int64(c.Count); {
	case !Is(word) || indexErr != nil || stampErr != nil:
		return 0, fmt.Errorf("word %d is garbled: %.40q", due, word)
	case index > due:
		return 0, fmt.Errorf("word %d is lost or out of order: word %d came in its place", due, index)
	case index < due:
		return 0, fmt.Errorf("word %d is repeated after word %d", index, due-1)
	}
	return written, nil
}

// End checks that the stream had exactly the words that were ordered.
func (c *Checker) End(ordered int) error {
	if c.Count != ordered || len(c.partial) > 0 {
		return fmt.Errorf("the stream ended after %d of %d words and %d stray bytes", c.Count, ordered, len(c.partial))
	}
	return nil
}
