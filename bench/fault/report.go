//go:build unix

package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"text/tabwriter"
	"time"
)

// parseWord returns -1 for what is no word of the agent's.
func parseWord(w string) (prompt string, index int) {
	prompt, number, _ := strings.Cut(w, ".")
	index, err := strconv.Atoi(number)
	if err != nil {
		return prompt, -1
	}
	return prompt, index
}

// compare holds words against the agent's answer, or against a prefix of it.
// Any word that does not belong where it is counts as repeated.
func compare(words []string, prompt string, length int, prefix bool) (lost, repeated int) {
	next := 0
	for _, w := range words {
		if of, index := parseWord(w); of != prompt || index < next || index >= length {
			repeated++
		} else {
			lost, next = lost+index-next, index+1
		}
	}
	if !prefix {
		lost += length - next
	}
	return lost, repeated
}

type outcome struct {
	ending                string
	words, lost, repeated int
	// unsent marks a failure with no text, of a turn that the agent is not known to have had.
	unsent bool
}

type report struct {
	progress io.Writer
	began    time.Time
	took     time.Duration

	mu                                               sync.Mutex
	lost, repeated, doubleStarts, stuckOnes, crashes int
	runs, words, interrupted, cutMidAnswer, refused  int
	resumes, retries, gaps, rereads                  int
	faults                                           map[string]int
	recoveries                                       map[string][]time.Duration
}

func newReport(progress io.Writer) *report {
	return &report{progress: progress, began: time.Now(), faults: map[string]int{}, recoveries: map[string][]time.Duration{}}
}

func (r *report) say(format string, args ...any) {
	fmt.Fprintf(r.progress, "%s %s\n", time.Now().Format(time.TimeOnly+".000"), fmt.Sprintf(format, args...))
}

func (r *report) note(what string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.say("%s", what)
}

func (r *report) add(counter *int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	*counter++
}

func (r *report) fault(tier, victim string, s step) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.faults[tier+s.kind]++
	r.say("%s %s for %v", s.kind, victim, s.hold.Round(100*time.Millisecond))
}

func (r *report) recovered(tier string, after time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.recoveries[tier] = append(r.recoveries[tier], after)
}

func (r *report) crashed(name string, state *os.ProcessState) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.crashes++
	r.say("CRASH of %s: %v", name, state)
}

func (r *report) stuck(what string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.stuckOnes++
	r.say("STUCK: %s", what)
}

func (r *report) ended(o outcome, what string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.runs, r.words, r.lost, r.repeated = r.runs+1, r.words+o.words, r.lost+o.lost, r.repeated+o.repeated
	switch {
	case o.ending == endInterrupted:
		r.interrupted, r.cutMidAnswer = r.interrupted+1, r.cutMidAnswer+min(o.words, 1)
		r.say("interrupted after %d words: %s", o.words, what)
	case o.unsent:
		r.refused++
		r.say("failed before the agent: %s: %s", what, o.ending)
	}
	if o.lost+o.repeated > 0 {
		r.say("WRONG: %d words, %d lost, %d repeated: %s: %s", o.words, o.lost, o.repeated, what, o.ending)
	}
}

func (r *report) verdict() error {
	switch {
	case r.lost+r.repeated+r.doubleStarts+r.stuckOnes+r.crashes > 0:
		return fmt.Errorf("%d lost words, %d repeated words, %d double starts, %d stuck sessions, %d crashes",
			r.lost, r.repeated, r.doubleStarts, r.stuckOnes, r.crashes)
	case r.words == 0:
		return errors.New("no word arrived")
	}
	return nil
}

func (r *report) print(to io.Writer) {
	w := tabwriter.NewWriter(to, 0, 0, 2, ' ', 0)
	defer w.Flush()
	fmt.Fprintf(w, "time\t%v\nruns\t%d\nwords\t%d\n", r.took.Round(time.Second), r.runs, r.words)
	for _, tier := range []string{replicaTier, natsTier, databaseTier} {
		fmt.Fprintf(w, "%s faults\t%d kills, %d pauses, %d stops\n", tier, r.faults[tier+kill], r.faults[tier+pause], r.faults[tier+stop])
		if times := slices.Sorted(slices.Values(r.recoveries[tier])); len(times) > 0 {
			fmt.Fprintf(w, "%s kill to next word\tmedian %.1fs, maximum %.1fs, of %d\n",
				tier, times[len(times)/2].Seconds(), times[len(times)-1].Seconds(), len(times))
		}
	}
	fmt.Fprintf(w, "resumes\t%d, of which %d at a gap\nstarts tried again\t%d\n", r.resumes, r.gaps, r.retries)
	fmt.Fprintf(w, "answers read again by a new owner\t%d\n", r.rereads)
	fmt.Fprintf(w, "runs interrupted\t%d, of which %d had text\n", r.interrupted, r.cutMidAnswer)
	fmt.Fprintf(w, "runs that failed before the agent\t%d\n", r.refused)
	fmt.Fprintf(w, "lost words\t%d\nrepeated words\t%d\ndouble starts\t%d\nstuck sessions\t%d\ncrashes\t%d\n",
		r.lost, r.repeated, r.doubleStarts, r.stuckOnes, r.crashes)
}
