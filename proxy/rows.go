package proxy

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"

	"pgseal/internal/copyrow"
	"pgseal/internal/pgerr"
	"pgseal/internal/sqltype"
	"pgseal/proxy/internal/scrub"
	"pgseal/proxy/internal/values"
	"pgseal/proxy/internal/wire"
)

const (
	maxRecordedKeys    = 20
	maxRecordedKeySize = 128
)

// result is the state of the rows that are passing.
type result struct {
	shape *shape // of the present statement of a Query

	*treatment      // nil until the first row
	prefetched bool // the keys of the rows that are now buffered
	copy       *copyrow.Stream
	values     values.Outbound

	rows int64
	keys []string
	// unrecordedFrom is where the rows of a purpose reveal start in the output, until their record is on disk.
	unrecordedFrom int
	unrecorded     bool
}

// sealed reports whether the rows so far have had a sealed column.
func (res *result) sealed() bool { return res.treatment != nil && res.fields != nil }

func (res *result) reset() {
	if res.sealed() {
		res.values.Release()
	}
	res.shape, res.treatment, res.copy, res.keys = nil, nil, nil, res.keys[:0]
	res.prefetched, res.unrecorded, res.rows = false, false, 0
}

// countFromTag takes the row count from the command tag, unless rows have been counted as they passed.
func (res *result) countFromTag(tag []byte) {
	if last := bytes.LastIndexByte(tag, ' '); last >= 0 && (res.rows == 0 || res.copy != nil) {
		if digits := tag[last+1 : len(tag)-1]; len(digits) > 0 && digits[0] <= '9' {
			res.rows, _ = strconv.ParseInt(string(digits), 10, 64)
		}
	}
}

// startRows decides, at a statement's first row, what the role gets of each column.
func (r *replies) startRows(run *run) error {
	described, bound := r.result.shape, r.request.portal
	if bound != nil {
		if described = bound.shape; bound.statement == nil {
			bound = nil // a cursor, whose formats only its description tells
		} else if described == nil {
			described = bound.statement.shape.Load()
		}
	}
	if described == nil {
		return pgerr.New(pgerr.CodeInternal, "the server sent rows that it had not described").WithRule("internal")
	}
	t, err := described.treat(run.profile, bound)
	if err == nil {
		r.start(t)
	}
	return err
}

func (r *replies) start(t *treatment) {
	res := &r.result
	if res.treatment = t; t.fields != nil {
		res.values.Use(&r.ledger.settings.Load().Settings)
		res.unrecorded, res.unrecordedFrom = len(t.revealed) > 0 && t.profile.ForPurpose(), len(r.out.Buf)
	}
}

func (r *replies) dataRow(frame wire.Frame) error {
	run, res := r.request.run, &r.result
	switch {
	case r.muted:
		return nil
	case run == nil:
		return fmt.Errorf("%w: a row outside a statement", wire.ErrMalformed)
	case run.hidden:
		return keepAnswer(run, frame)
	case res.treatment == nil:
		if err := r.startRows(run); err != nil {
			r.fail(err)
			return nil
		}
	}
	if len(res.rowKey) > 0 && len(res.keys) < maxRecordedKeys {
		res.noteKey(frame)
	}
	switch {
	case res.fields != nil:
		return r.sealedRow(run, frame)
	case run.planned != nil && run.planned.plan.Explains:
		return r.planRow(frame)
	}
	res.rows++
	r.out.Add(frame)
	return nil
}

func keepAnswer(run *run, frame wire.Frame) error {
	if run.answer == nil {
		return nil
	}
	row := wire.NewFields(frame.Body())
	for range row.Uint16() {
		*run.answer = append(*run.answer, bytes.Clone(row.Value()))
	}
	return row.Err()
}

func (r *replies) sealedRow(run *run, frame wire.Frame) error {
	res := &r.result
	row := wire.NewFields(frame.Body())
	if row.Uint16() != len(res.fields) {
		return fmt.Errorf("%w: a row does not match its description", wire.ErrMalformed)
	}
	if res.envelopes && !res.prefetched {
		r.prefetch(frame)
	}
	revealedBefore := res.values.Revealed
	buf, at := wire.Begin(r.out.Buf, 'D')
	buf = append(buf, frame.Body()[:2]...)
	for i := range res.fields {
		field, value := &res.fields[i], row.Value()
		if field.Entry == nil || value == nil {
			buf = wire.AppendValue(buf, value)
			continue
		}
		started, valueAt := wire.BeginValue(buf)
		converted, null, err := res.values.Append(r.ctx, started, field, value)
		if err != nil {
			r.failToOpen(err)
			return nil
		}
		buf = wire.EndValue(converted, valueAt, null)
	}
	if err := row.Err(); err != nil {
		return err
	}
	r.deliver(run, wire.End(buf, at), revealedBefore)
	return nil
}

// deliver keeps a converted row in the output, if the role may have its values now.
func (r *replies) deliver(run *run, buf []byte, revealedBefore int) {
	revealed := r.result.values.Revealed - revealedBefore
	err := r.server.rates.Reveal(run.profile, revealed)
	if revealed > 0 && r.server.audit.Err() != nil {
		err = errAuditDown
	}
	if err != nil {
		r.fail(err)
		return
	}
	r.out.Buf = buf
	r.result.rows++
}

func (r *replies) failToOpen(err error) {
	if failure := pgerr.From(err); failure.Code == pgerr.CodeCorrupt || failure.Code == pgerr.CodeUnavailable {
		r.server.telemetry.OpenFailures.Add(1)
	}
	r.fail(err)
}

// prefetch unwraps the per-record keys of all buffered rows in parallel.
func (r *replies) prefetch(first wire.Frame) {
	res := &r.result
	res.prefetched = true
	sealed := make([][][]byte, len(res.fields))
	collect := func(frame wire.Frame) bool {
		row := wire.NewFields(frame.Body())
		if frame.Type() != 'D' || row.Uint16() != len(res.fields) {
			return false
		}
		for i := range res.fields {
			field, value := &res.fields[i], row.Value()
			if field.Entry != nil && field.Entry.RecordEnvelope && !field.Masked && !field.Array && value != nil {
				sealed[i] = append(sealed[i], res.values.Ciphertext(field, value))
			}
		}
		return true
	}
	collect(first)
	r.backend.In.Buffered(collect)
	for i, encrypted := range sealed {
		if len(encrypted) > 0 {
			res.values.Opener.Prefetch(r.ctx, res.fields[i].Entry, encrypted)
		}
	}
}

// planRow relays a line of EXPLAIN's output, which is text in either format.
func (r *replies) planRow(frame wire.Frame) error {
	row := wire.NewFields(frame.Body())
	count, line := row.Uint16(), row.Value()
	if count != 1 || row.Err() != nil {
		return fmt.Errorf("%w: a query plan is not one column", wire.ErrMalformed)
	}
	buf, at := wire.Begin(r.out.Buf, 'D')
	r.out.Buf = wire.End(wire.AppendValue(append(buf, 0, 1), []byte(scrub.Plan(string(line)))), at)
	return nil
}

// noteKey keeps a row's primary key for the audit log.
func (res *result) noteKey(frame wire.Frame) {
	var scratch [64]byte
	key, row := scratch[:0], wire.NewFields(frame.Body())
	row.Uint16()
	next := 0
	for i, column := range res.rowKey {
		var value []byte
		for ; next <= column.index; next++ {
			value = row.Value()
		}
		if i > 0 {
			key = append(key, ',')
		}
		if column.binary && value != nil {
			value = keyText(column.oid, value)
		}
		key = append(key, value[:min(len(value), maxRecordedKeySize)]...)
	}
	if len(key) > 0 && !slices.Contains(res.keys, string(key)) {
		res.keys = append(res.keys, string(key))
	}
}

func keyText(oid uint32, value []byte) []byte {
	if t, array, ok := sqltype.ByOID(oid); ok && !array {
		if checked, err := t.FromBinary(value); err == nil {
			if text, err := t.AppendText(nil, checked, sqltype.Settings{}); err == nil {
				return text
			}
		}
	}
	return fmt.Appendf(nil, `\x%x`, value)
}

// copyData relays a row of COPY TO STDOUT.
func (r *replies) copyData(frame wire.Frame) error {
	run, res := r.request.run, &r.result
	if run == nil || run.planned == nil || run.planned.plan.Copy == nil || r.muted {
		r.relay(frame)
		return nil
	}
	if res.treatment == nil {
		if err := r.startCopy(run); err != nil {
			r.fail(err)
			return nil
		}
	}
	revealedBefore := res.values.Revealed
	buf, at := wire.Begin(r.out.Buf, 'd')
	buf, err := res.copy.Feed(buf, frame.Body())
	if err != nil {
		r.failToOpen(err)
	} else if len(buf) > at+4 {
		r.deliver(run, wire.End(buf, at), revealedBefore)
	}
	return nil
}

func (r *replies) startCopy(run *run) error {
	res, spec := &r.result, run.planned.plan.Copy
	t, binary := &treatment{profile: run.profile}, spec.Format == "binary"
	for _, column := range spec.Columns {
		t.fields = append(t.fields, values.Field{
			Entry: column.Column, Type: column.Type, Array: column.Array, Ciphertext: column.Ciphertext, Binary: binary, ArrivesBinary: binary,
		})
	}
	if err := t.applyGrants(); err != nil {
		return err
	}
	r.start(t)
	res.copy = copyrow.New(spec, maxServerMessage, func(dst []byte, field int, value []byte) ([]byte, bool, error) {
		return res.values.Append(r.ctx, dst, &res.fields[field], value)
	})
	res.copy.ServerVersion = r.ledger.settings.Load().ServerVersion
	return nil
}
