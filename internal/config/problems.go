package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// problem is one mistake, at a source (FILE:LINE, a variable or a flag) and the path of a key.
type problem struct {
	source, path string
	err          error
}

func (p problem) Error() string {
	parts := []string{p.source, p.path, p.err.Error()}
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), ": ")
}

func (p problem) Unwrap() error { return p.err }

// line is 0 for a source that is not a file.
func (p problem) line() int {
	line, _ := strconv.Atoi(p.source[strings.LastIndexByte(p.source, ':')+1:])
	return line
}

// problems collects mistakes, so that all are reported at once.
type problems []problem

// add skips a key that already has a problem: a value that could not be read is not also missing.
func (ps *problems) add(source, path, format string, args ...any) {
	if path == "" || !slices.ContainsFunc(*ps, func(p problem) bool { return p.path == path }) {
		*ps = append(*ps, problem{source, path, fmt.Errorf(format, args...)})
	}
}

// err lists the problems one a line, in the order of the file.
func (ps problems) err() error {
	slices.SortStableFunc(ps, func(a, b problem) int { return cmp.Compare(a.line(), b.line()) })
	all := make([]error, len(ps))
	for i, p := range ps {
		all[i] = p
	}
	return errors.Join(all...)
}
