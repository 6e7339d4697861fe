package core

import (
	"cmp"
	"context"
	"encoding/base64"
	"slices"
	"time"
)

// scanTimeout bounds an operator's query, which on a journal with no index reads every run.
const scanTimeout = 2 * time.Minute

// FindRuns lists the runs of all users, newest first. cursor is empty or the last
// page's next, which is empty on the last page. A limit of 0 means all.
func (e *Engine) FindRuns(ctx context.Context, filter RunFilter, cursor string, limit int) (found []FoundRun, next string, err error) {
	var after RunPlace
	if data, err := base64.RawURLEncoding.DecodeString(cursor); cursor != "" && (err != nil || codec.Unmarshal(data, &after) != nil || after.ID == "") {
		return nil, "", refuse(CodeInvalid, "the cursor is not one that a list of runs gave")
	}
	ctx, cancel := e.bounded(ctx, scanTimeout)
	defer cancel()
	find, asked := e.scanRuns, 0
	if index, ok := e.journal.(RunIndex); ok {
		find = index.FindRuns
	}
	if limit > 0 {
		asked = max(limit, limit+1) // one more tells whether a page follows
	}
	if found, err = find(ctx, filter, after, asked); err != nil || limit <= 0 || len(found) <= limit {
		return found, "", e.explain(err, "run")
	}
	place, _ := codec.Marshal(found[limit-1].RunPlace) // strings and a time always marshal
	return found[:limit], base64.RawURLEncoding.EncodeToString(place), nil
}

func (p RunPlace) compare(other RunPlace) int {
	return -cmp.Or(cmp.Compare(p.Created.UnixMicro(), other.Created.UnixMicro()),
		cmp.Compare(p.Tenant, other.Tenant), cmp.Compare(p.User, other.User), cmp.Compare(p.ID, other.ID))
}

func (s RunScope) holds(who Principal, upstream string) bool {
	return cmp.Or(s.Tenant, who.Tenant) == who.Tenant && cmp.Or(s.User, who.User) == who.User && cmp.Or(s.Upstream, upstream) == upstream
}

// prefix is the longest start that the scope's keys in a space share.
func (s RunScope) prefix(space string) Key {
	switch {
	case s.Tenant == "":
		return Key{space}
	case s.User == "":
		return Key{space, s.Tenant}
	}
	return Key{space, s.Tenant, s.User}
}

// scanRuns is [RunIndex.FindRuns] for a journal with no index.
func (e *Engine) scanRuns(ctx context.Context, filter RunFilter, after RunPlace, limit int) (found []FoundRun, err error) {
	prefix, wanted := Key{spaceOwned}, StateRunning
	if filter.Failed {
		prefix, wanted = filter.prefix(spaceRun), StateError
	}
	err = e.eachRun(ctx, prefix, func(doc *runDoc) {
		place := RunPlace{doc.Created, doc.Principal, doc.ID}
		if doc.State == wanted && filter.holds(doc.Principal, doc.Upstream) && (after.ID == "" || after.compare(place) < 0) {
			found = append(found, FoundRun{place, doc.Session, doc.Upstream, doc.Dialect, doc.State, doc.Code, doc.Reason, doc.Finished})
		}
	})
	slices.SortFunc(found, func(a, b FoundRun) int { return a.compare(b.RunPlace) })
	// A run that is changing hands is listed under both replicas.
	found = slices.CompactFunc(found, func(a, b FoundRun) bool { return a.compare(b.RunPlace) == 0 })
	if limit > 0 {
		found = found[:min(limit, len(found))]
	}
	return found, err
}

// eachRun visits the runs whose tenant, user and id end the keys below a prefix.
func (e *Engine) eachRun(ctx context.Context, prefix Key, visit func(*runDoc)) error {
	keys, err := e.journal.List(ctx, prefix)
	if err != nil {
		return err
	}
	for _, key := range keys {
		doc, err := e.loadRun(ctx, scopedAt(key))
		if err == nil {
			visit(doc)
		} else if unlessGone(err) != nil {
			return err
		}
	}
	return nil
}
