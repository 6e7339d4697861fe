package core

import (
	"context"
	"errors"
	"slices"
	"time"
)

// spentDoc counts a user's tokens of one day, where the journal has no index to sum them quickly.
type spentDoc struct {
	Day    time.Time `json:"day"`
	Tokens int64     `json:"tokens"`
	// Turns are the keys of the last that were counted, since an ending may be stored twice.
	Turns []string `json:"turns"`
}

const rememberedTurns = 64

func spentKey(who Principal) Key { return Key{spaceSpent, who.Tenant, who.User} }

// checkTokens refuses the run of a user whose finished runs have used up the day's tokens.
func (e *Engine) checkTokens(ctx context.Context, doc *runDoc, settings *Settings) error {
	if settings.TokensPerDay == 0 {
		return nil
	}
	today := time.Now().UTC().Truncate(day)
	spent, err := e.tokensOn(ctx, doc.Principal, today)
	if err != nil || spent < settings.TokensPerDay {
		return err
	}
	if _, err := e.loadRun(ctx, doc.key()); err == nil {
		return runExists(doc.ID) // its client only wants to watch it again
	}
	return refuse(CodeRateLimit, "you are at the limit tokens_per_day of %d tokens; it starts again at 00:00 UTC", settings.TokensPerDay).
		retryAfter(time.Until(today.Add(day)))
}

func (e *Engine) tokensOn(ctx context.Context, who Principal, today time.Time) (tokens int64, err error) {
	if index, ok := e.journal.(RunIndex); ok {
		sums, err := index.SumUsage(ctx, UsageQuery{RunScope: RunScope{Tenant: who.Tenant, User: who.User}, From: today, By: ByUser})
		for _, sum := range sums {
			tokens += sum.Input + sum.Output
		}
		return tokens, err
	}
	var spent spentDoc
	if _, err = e.get(ctx, spentKey(who), &spent); spent.Day.Equal(today) {
		tokens = spent.Tokens
	}
	return tokens, unlessGone(err)
}

// countTokens adds a finished run to its user's day.
func (e *Engine) countTokens(ctx context.Context, final *runDoc, settings *Settings) (err error) {
	tokens := final.Usage.Input + final.Usage.Output
	if _, indexed := e.journal.(RunIndex); indexed || settings.TokensPerDay == 0 || tokens == 0 {
		return nil
	}
	key, turn, itsDay := spentKey(final.Principal), final.turnKey(), final.Finished.UTC().Truncate(day)
	for err = ErrConflict; errors.Is(err, ErrConflict); {
		var spent spentDoc
		var revision uint64
		if revision, err = e.get(ctx, key, &spent); unlessGone(err) != nil {
			return err
		}
		if spent.Day.After(itsDay) || slices.Contains(spent.Turns, turn) {
			return nil
		}
		if spent.Day.Before(itsDay) {
			spent = spentDoc{Day: itsDay}
		}
		spent.Tokens, spent.Turns = spent.Tokens+tokens, append(spent.Turns[max(0, len(spent.Turns)+1-rememberedTurns):], turn)
		_, err = e.put(ctx, key, spent, revision)
	}
	return err
}
