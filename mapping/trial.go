package mapping

import (
	"errors"
	"fmt"
	"time"

	"go.yaml.in/yaml/v3"
)

// The limits of a trial.
const (
	// trialSize is for the table's text, and also for its nodes once aliases are expanded.
	trialSize = 64 << 10
	// trialWork is in bytes made, where each step of a rule counts as stepWork more.
	trialWork, stepWork = 32 << 20, 256
	trialTime           = 10 * time.Second
)

var errTrialLimit = errors.New("the rules go past the limit of work for a trial; use a shorter recording")

// Try compiles a table that is not trusted, over the built-in one of its name, and lends
// it to use, with its warnings, to decode with. A table can ask for any amount of work:
// past a limit, use is abandoned and Try fails. Nothing adds to [Table.Dropped] of other tables.
func Try(text Text, use func(table *Table, warnings []error)) (err error) {
	if len(text.YAML) > trialSize {
		return fmt.Errorf("%s:1: the table is larger than the limit of %d KiB", text.Name, trialSize>>10)
	}
	s, err := parseSource(text.Name, []byte(text.YAML))
	if err != nil {
		return err
	}
	size := 0
	for _, node := range s.keys {
		size += sizeOf(node)
	}
	if size > trialSize {
		return fmt.Errorf("%s:1: with its aliases expanded, the table is larger than the limit of %d KiB", text.Name, trialSize>>10)
	}
	set, err := compile([]*source{s}, func(file string) bool { return file == s.dialect()+".yaml" }, func(string) *counts { return new(counts) })
	if err != nil {
		return err
	}
	table := set.tables[s.dialect()]
	table.limit(&allowance{work: trialWork, deadline: time.Now().Add(trialTime)})
	defer func() {
		if cause := recover(); cause == any(errTrialLimit) {
			err = errTrialLimit
		} else if cause != nil {
			panic(cause)
		}
	}()
	use(table, set.warnings)
	return nil
}

func sizeOf(node *yaml.Node) int {
	size := 1 + len(node.Value)
	for _, child := range node.Content {
		size += sizeOf(child)
	}
	return size
}

// allowance is what a trial may still do.
type allowance struct {
	work     int
	deadline time.Time
}

// spend panics when nothing is left, since templates have no other way to fail. [Try] recovers.
func (a *allowance) spend(bytes int) {
	if a.work -= stepWork + bytes; a.work < 0 || time.Now().After(a.deadline) {
		panic(errTrialLimit)
	}
}

// limit makes the decode rules spend from an allowance.
func (d *decoding) limit(a *allowance) {
	d.allowance = a
	limitAll := func(setters []setter, keepers []keeper) {
		for i := range setters {
			setters[i].value.limit(a, false)
		}
		for i := range keepers {
			keepers[i].value.limit(a, false)
		}
	}
	limitAll(d.common, d.keep)
	for _, rule := range d.decodeRules {
		eachEmission(rule.emissions, func(m *emission) {
			if limitAll(m.set, m.keep); m.each != nil {
				m.each.limit(a, false)
			}
		})
	}
}

// limit wraps a template and its parts in opLimited. Some operators look for a literal, so one is wrapped only if repeated.
func (t *template) limit(a *allowance, repeated bool) {
	if t.op == opLiteral && !repeated {
		return
	}
	for i := range t.items {
		t.items[i].limit(a, t.op == opMap)
	}
	*t = template{op: opLimited, key: t.key, items: []template{*t}, allowance: a}
}
