package core

import (
	"context"
	"time"
)

// RunIndex is a [Journal] that finds runs and sums their usage without reading
// them all. It keeps the usage of a run that is deleted. With any other journal,
// [Engine.FindRuns] and [Engine.Usage] give the same results slowly.
type RunIndex interface {
	// FindRuns returns up to limit runs that pass the filter and come after a
	// place, in the order of [RunPlace]. A limit of 0 means all.
	FindRuns(ctx context.Context, filter RunFilter, after RunPlace, limit int) ([]FoundRun, error)
	// SumUsage returns the sum of each group that has a run, in any order.
	SumUsage(ctx context.Context, query UsageQuery) ([]UsageSum, error)
}

// RunScope narrows a query over the runs of all users. What is empty matches any.
type RunScope struct{ Tenant, User, Upstream string }

// RunFilter selects the runs that have begun and not ended, or with Failed those that ended in an error.
type RunFilter struct {
	RunScope
	Failed bool
}

// RunPlace is a run's place in a list, which falls by each field in turn.
// Created counts in microseconds. The zero value precedes all.
type RunPlace struct {
	Created time.Time
	Principal
	ID string
}

// FoundRun is a run that passed a [RunFilter]. It holds no message.
type FoundRun struct {
	RunPlace
	// Dialect is that of the client that started the run.
	Session, Upstream, Dialect string
	State                      State
	// Code and Reason are an error's, as in [Report].
	Code, Reason string
	Finished     time.Time
}

// UsageQuery asks what the runs that ended from From and before To have used. A zero time is no bound.
type UsageQuery struct {
	RunScope
	From, To time.Time
	By       UsageGroup
}

// UsageGroup is what usage is summed by.
type UsageGroup string

// The groups. Days are those of UTC.
const (
	ByTenant   UsageGroup = "tenant"
	ByUser     UsageGroup = "user"
	ByUpstream UsageGroup = "upstream"
	ByDay      UsageGroup = "day"
	ByHour     UsageGroup = "hour"
)

// Period is the length of a group in time, and 0 for any other.
func (g UsageGroup) Period() time.Duration {
	switch g {
	case ByDay:
		return day
	case ByHour:
		return time.Hour
	}
	return 0
}

// UsageSum is what one group has used.
type UsageSum struct {
	// RunScope holds the group's tenant, its tenant and user, or its upstream. Start begins its day or hour.
	RunScope
	Start               time.Time
	Runs, Input, Output int64
	// Cost is in US dollars.
	Cost float64
}
