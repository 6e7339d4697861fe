// Package conformance holds the tests that span dialects: every transport
// against every other, round trips, allocations, access to every route, and a
// stored data folder that each release must open. The folder npm drives the
// binary with the dialects' official clients.
package conformance
