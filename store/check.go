package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/document"
)

// Report is what [Check] found.
type Report struct {
	// Sessions, Runs and Files count those that are whole.
	Sessions, Runs, Files int
	// Damage names each thing that is not, and is empty for a sound store.
	Damage []string
}

// Check reads all of a store, which may be in use unless it is in JetStream.
// An error means that the store could not be examined, perhaps for damage.
func Check(ctx context.Context, o Options) (Report, error) {
	engine, err := o.open(ctx, backend.Inspect)
	if err != nil {
		return Report{}, err
	}
	c := checker{engine: engine}
	c.note("the store", requireComplete(ctx, engine))
	c.note("the store", cmp.Or(engine.Export(ctx, func(backend.Entry) error { return nil }), engine.Verify(ctx)))
	c.Sessions = c.each(ctx, document.SpaceSession, c.session)
	c.Runs = c.each(ctx, document.SpaceRun, c.run)
	c.Files = c.each(ctx, document.SpaceFile, func(context.Context, document.Name, []byte) error { return nil })
	return c.Report, o.blame(errors.Join(ctx.Err(), engine.Close()))
}

type checker struct {
	Report
	engine backend.Engine
}

func (c *checker) note(what string, err error) {
	if err != nil {
		c.Damage = append(c.Damage, what+": "+err.Error())
	}
}

// each checks the documents of a space, and counts those that are whole.
func (c *checker) each(ctx context.Context, space string, check func(context.Context, document.Name, []byte) error) (whole int) {
	keys, err := c.engine.List(ctx, core.Key{space})
	c.note(fmt.Sprintf("the list of %ss, of which %d were found", space, len(keys)), err)
	for _, key := range keys {
		if ctx.Err() != nil || len(key) < 4 {
			continue
		}
		switch err := c.document(ctx, key, check); {
		case err == nil:
			whole++
		case !errors.Is(err, core.ErrNotFound): // or else it was deleted meanwhile
			c.note(fmt.Sprintf("%s %q of user %q in tenant %q", space, strings.Join(key[3:], "/"), key[2], key[1]), err)
		}
	}
	return whole
}

// document believes a failure only if the document did not change meanwhile.
func (c *checker) document(ctx context.Context, key core.Key, check func(context.Context, document.Name, []byte) error) error {
	value, revision, err := c.engine.Get(ctx, key)
	for err == nil {
		failure, checked := check(ctx, document.NameOf(key), value), revision
		if failure == nil {
			break
		}
		if value, revision, err = c.engine.Get(ctx, key); err == nil && revision == checked {
			return failure
		}
	}
	return err
}

func (c *checker) session(ctx context.Context, name document.Name, value []byte) error {
	session, err := document.Decode[document.Session](value)
	if err != nil || session.Deleting {
		return err
	}
	var end uint64
	var damage error
	err = c.engine.Read(ctx, name.In(document.SpaceTranscript), 0, func(batch []byte, position uint64) bool {
		_, damage = document.Decode[document.Turn](batch)
		end = position
		return damage == nil
	})
	if err = cmp.Or(err, damage); err == nil && end < session.Transcript {
		return fmt.Errorf("%w: the end of its transcript is missing", core.ErrDamaged)
	}
	return err
}

func (c *checker) run(ctx context.Context, name document.Name, value []byte) error {
	run, err := document.Decode[document.Run](value)
	if err != nil || run.AliasOf != "" {
		return err
	}
	logged := false
	err = c.engine.Read(ctx, name.In(document.SpaceLog), 0, func([]byte, uint64) bool { logged = true; return true })
	if err != nil || logged || !run.State.Ended() || run.Expires.Before(time.Now()) {
		return err
	}
	// A deletion removes the log first.
	value, _, err = c.engine.Get(ctx, core.Key{document.SpaceSession, name.Tenant, name.User, run.Session})
	if session, _ := document.Decode[document.Session](value); err != nil || session.Deleting {
		return err
	}
	return fmt.Errorf("%w: its log is missing", core.ErrDamaged)
}
