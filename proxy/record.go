package proxy

import (
	"regexp"
	"time"

	"pgseal/audit"
	"pgseal/internal/pgerr"
)

var errAuditDown = pgerr.New(pgerr.CodeUnavailable, "the audit log cannot be written, so no sealed value is revealed").
	WithRule("audit.unavailable").WithHint("See pgseal's log. Reveals resume by themselves once it can.")

var quotedName = regexp.MustCompile(`(?s)".*"`)

func (s *session) event(said *note, statement string) audit.Event {
	e := audit.Event{
		Kind: "statement", Outcome: "ok", Role: s.login.Role, Address: s.address,
		Application: s.ledger.settings.Load().application, Statement: statement,
	}
	if said != nil {
		e.Purpose, e.Actor = said.purpose, said.actor
	}
	return e
}

// recordFailure logs an error of pgseal's own, and returns once it is on disk.
// If it cannot be written the statement fails all the same.
func (s *session) recordFailure(e *audit.Event, failure *pgerr.Error) {
	counters := s.server.telemetry
	switch failure.Code {
	case pgerr.CodeDenied, pgerr.CodeLimit:
		e.Outcome = "denied"
		counters.Denied.Add(1)
	case pgerr.CodeUnsupported, pgerr.CodeTooDeep:
		e.Outcome = "unsupported"
		counters.Unsupported.Add(1)
	default:
		e.Outcome = "error"
		counters.Failed.Add(1)
	}
	e.SQLState, e.Rule, e.Message, e.Hint = failure.Code, failure.Rule, failure.Message, failure.Hint
	if failure.Rule == "sql.invalid" {
		// A name that does not exist may be a value in the wrong quotes.
		e.Message = quotedName.ReplaceAllLiteralString(e.Message, "?")
	}
	if failure.Column != "" {
		e.Columns = withName(e.Columns, failure.Column)
	}
	s.server.log.Warn("statement refused", "role", e.Role, "address", e.Address, "sqlstate", e.SQLState,
		"rule", e.Rule, "reason", e.Message, "statement", e.Statement)
	_ = s.server.audit.RecordSync(e)
}

// report records a statement that will not be sent, and returns the error for the client.
func (q *requests) report(refusal *pgerr.Error, statement string) *pgerr.Error {
	refusal = q.profile.Explain(q.state.Config, refusal)
	e := q.event(q.view.note, statement)
	q.recordFailure(&e, refusal)
	if q.server.telemetry.Tracing() {
		q.server.telemetry.Trace(time.Now(), &e, "")
	}
	return refusal
}

// describeRun fills r.entry with what the present statement has done so far.
func (r *replies) describeRun(run *run) *audit.Event {
	res, columns := &r.result, r.entry.Columns[:0]
	r.entry = r.event(run.note, run.planned.redacted())
	e := &r.entry
	if p := run.planned; p != nil {
		columns = append(columns, p.columns...)
		e.Searched, e.Written = p.searched, p.written
		e.Time = time.Now()
		e.DurationUS = e.Time.Sub(run.started).Microseconds()
	}
	if res.treatment != nil {
		e.Revealed, e.Masked = res.revealed, res.masked
		for _, name := range res.columns {
			columns = withName(columns, name)
		}
	}
	e.Columns, e.Rows, e.PrimaryKeys = columns, res.rows, res.keys
	return e
}

// finish records a statement's end. failure is nil for success, and has only
// a code for an error of the server's, whose text may quote values. It
// returns an error if the statement's rows had to be withdrawn.
func (r *replies) finish(run *run, failure *pgerr.Error) error {
	defer r.result.reset()
	if run.finished || run.hidden || run.refusal != nil {
		run.finished = true
		return nil
	}
	run.finished = true
	own := failure != nil && failure.Message != ""
	r.count(run, own)
	if run.planned == nil && !own && !r.result.sealed() {
		return nil
	}
	e := r.describeRun(run)
	var err error
	switch {
	case own:
		r.recordFailure(e, failure)
		err = r.withdrawIf(r.server.audit.Err())
	case len(e.Columns) == 0 && !run.changesSchema():
		return nil
	default:
		if failure != nil {
			e.Outcome, e.SQLState = "error", failure.Code
		}
		if run.changesSchema() {
			e.Kind, e.Action = "schema", "ddl"
		}
		if r.result.unrecorded {
			err = r.withdrawIf(r.server.audit.RecordSync(e))
		} else {
			r.server.audit.Record(e)
		}
	}
	if r.server.telemetry.Tracing() {
		r.server.telemetry.Trace(run.started, e, run.traceParent)
	}
	return err
}

// withdrawIf takes the rows of a purpose reveal back out of the output if their record could not be written.
func (r *replies) withdrawIf(recordErr error) error {
	unrecorded := r.result.unrecorded
	if r.result.unrecorded = false; recordErr == nil || !unrecorded {
		return nil
	}
	r.out.Buf = r.out.Buf[:r.result.unrecordedFrom]
	return errAuditDown
}

// recordAhead puts a purpose reveal on disk when its first rows must leave before its last are known.
func (r *replies) recordAhead() {
	if !r.result.unrecorded {
		return
	}
	e := r.describeRun(r.request.run)
	e.Action, e.Rows = "begin", 0
	if err := r.withdrawIf(r.server.audit.RecordSync(e)); err != nil {
		r.fail(err)
	}
}

func (r *replies) count(run *run, failedHere bool) {
	counters, converted := r.server.telemetry, &r.result.values
	switch {
	case failedHere:
	case run.rewritten() || r.result.sealed() || run.planned != nil && len(run.planned.columns) > 0:
		counters.Rewritten.Add(1)
	default:
		counters.Untouched.Add(1)
	}
	if converted.Revealed > 0 {
		if r.reveals == nil {
			r.reveals = counters.Revealed(r.login.Role)
		}
		r.reveals.Add(int64(converted.Revealed))
		counters.Opened.Add(int64(converted.Revealed))
	}
	if converted.Masked > 0 {
		counters.Masked.Add(int64(converted.Masked))
	}
	converted.Revealed, converted.Masked = 0, 0
}
