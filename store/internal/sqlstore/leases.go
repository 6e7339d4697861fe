package sqlstore

import (
	"context"
	"errors"
	"sync"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/internal/backend"
)

// forgetBeats is how long a dead replica's row stays. One that was only cut off
// needs it to learn what became of its last transaction.
const forgetBeats = 3600

// leases judges the other replicas by whether their counts of commits rise.
type leases struct {
	db *postgres
	// meet hears of each replica that has renewed.
	meet func(replica string)

	mu   sync.Mutex
	seen map[string]lease
}

type lease struct {
	commits int64
	// missed counts this replica's renewals since the other's last.
	missed int
}

func newLeases(db *postgres, meet func(string)) *leases { return &leases{db: db, meet: meet} }

// review follows each of this replica's renewals, on the writing connection.
func (l *leases) review(ctx context.Context) error {
	now := map[string]lease{}
	err := pgQuerier{l.db.conn}.query(ctx, sql(`SELECT name, commits FROM replicas`), func(scan scanner) error {
		var replica string
		var current lease
		err := scan(&replica, &current.commits)
		if last, known := l.seen[replica]; known && last.commits == current.commits {
			current.missed = last.missed + 1
		}
		now[replica] = current
		return err
	})
	if err != nil {
		return err
	}
	l.mu.Lock()
	l.seen = now
	l.mu.Unlock()
	for replica, current := range now {
		switch {
		case current.missed == 0:
			l.meet(replica)
		case current.missed == backend.LeaseBeats: // it may be frozen with keys locked
			_, err = l.db.disconnect(ctx, replica)
		case current.missed >= forgetBeats:
			_, err = l.db.send(ctx, []statement{sql(`DELETE FROM replicas WHERE name = $1 AND commits = $2`, replica, current.commits)})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (l *leases) alive(ctx context.Context, replica string) (bool, error) {
	l.mu.Lock()
	last := l.seen[replica] // first, or a slow read would age the lease
	l.mu.Unlock()
	var commits int64
	err := queryRow(ctx, l.db, sql(`SELECT commits FROM replicas WHERE name = $1`, name(replica)), &commits)
	if errors.Is(err, core.ErrNotFound) {
		return false, nil
	}
	return err == nil && (commits != last.commits || last.missed < backend.LeaseBeats), err
}
