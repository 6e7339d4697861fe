package mapping

import (
	"fmt"
	"strings"

	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// Explain says which rule Emit will apply to the scanned frame, as FILE:LINE or
// "" for none, and why each rule before it does not match. The wording is for people.
func (d *Decoder) Explain() (rule string, missed []string) {
	s := d.scan
	_ = s.keepAll(s.table.keep) // conditions may read these; Emit reports a failure
	for _, r := range s.table.decodeRules {
		if s.matches(r) {
			return jsonscan.Text(r.where), missed
		}
		missed = append(missed, jsonscan.Text(r.where)+": "+s.whyNot(r))
	}
	return "", missed
}

func (s *scan) whyNot(r *decodeRule) string {
	if !r.takes(s.frameName()) {
		return fmt.Sprintf("the frame is named %s, not %s", s.frameName(), strings.Join(r.frames, " or "))
	}
	for i := range r.when {
		if c := &r.when[i]; s.canRead(r) && !allHold(r.when[i:i+1], s) {
			return c.whyNot(c.ref.in(s))
		}
	}
	return "the data is not JSON"
}

func (c *condition) whyNot(value []byte) string {
	const longest = 60
	found := string(value)
	if len(found) > longest {
		found = strings.ToValidUTF8(found[:longest], "") + "…"
	} else if found == "" {
		found = "missing"
	}
	wanted := make([]string, len(c.values))
	for i, v := range c.values {
		wanted[i] = string(v.raw)
	}
	switch said := c.name + " is " + found; {
	case c.negated:
		return said + ", which the rule excludes"
	case c.test == testExists:
		return said
	case c.test == testPrefix:
		return said + ", which does not start with " + strings.Join(wanted, " or ")
	default:
		return said + ", not " + strings.Join(wanted, " or ")
	}
}
