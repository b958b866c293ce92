package proxy

import (
	"sync/atomic"
	"time"

	"pgseal/internal/access"
	"pgseal/internal/keyring"
	"pgseal/internal/pgerr"
)

// run is one execution of one statement. The requests goroutine fills it in,
// and it belongs to the replies goroutine once it is in the ledger.
type run struct {
	next    *run     // the following statement of the same Query
	planned *planned // nil when the statement is untouched
	profile access.Profile
	note    *note
	keys    *keyring.View
	started time.Time
	// traceParent is the client's span, from a comment in the SQL.
	traceParent string

	traits   traits
	target   string
	prepared *statement   // what a PREPARE enters in the session
	refusal  *pgerr.Error // the statement sent is failingSQL
	// copyFailure is why pgseal sent CopyFail. It is the one field set while the statement runs.
	copyFailure atomic.Pointer[pgerr.Error]

	hidden bool      // pgseal's own statement
	answer *[][]byte // receives a hidden statement's row
	// A statement is not reported complete until pgseal's own that follow it are.
	holdsTag, releasesTag bool
	commits               bool // pgseal's own COMMIT, whose notices and errors are those of the client's deferred triggers
	inOwnTransaction      bool // a BEGIN that the server will call redundant

	finished bool
}

// fallible reports whether pgseal might fail the statement after the server has run it.
func (r *run) fallible() bool { return r.planned != nil && r.planned.reads }

// outrun returns an error for a search that may have missed rows. A rotation
// waits for running statements, but cannot see one that is queued in a pipeline.
func (r *run) outrun(now *keyring.View) error {
	if r.planned == nil || r.keys == now {
		return nil
	}
	for _, use := range r.planned.plan.Uses {
		if err := r.keys.Outrun(use.Column); err != nil && use.Search {
			return err
		}
	}
	return nil
}

// changesSchema reports DDL that pgseal has had to read.
func (r *run) changesSchema() bool { return r.planned != nil && r.traits.any(changesCatalog|truncates) }

// rewritten reports whether the server saw other SQL than the client sent.
func (r *run) rewritten() bool { return r != nil && r.planned.rewrites() }

// note is what a client has said about itself for the record.
type note struct {
	purpose, actor string
}
