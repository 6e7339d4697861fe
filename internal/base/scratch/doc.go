// Package scratch lends scratch space to streams for the length of one event.
//
// A stream's own space leaves the processor's cache between its events, while
// space that all streams share stays there, and an idle stream holds none.
package scratch
