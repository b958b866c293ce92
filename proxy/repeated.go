package proxy

import (
	"bytes"
	"errors"
	"fmt"
	"hash/maphash"
	"slices"
	"strconv"

	"pgseal/internal/lexer"
	"pgseal/internal/plan"
	"pgseal/proxy/internal/values"
	"pgseal/proxy/internal/wire"
)

// A lookup that a session keeps sending with literals is prepared on the
// server, with its hashes as parameters. The server then parses and plans it
// once, which wins back what the hop through pgseal costs.
const (
	repeatedSlots  = 16 // bounds the statements that pgseal keeps on a backend
	repeatsToKeep  = 5
	maxRepeatedSQL = 4 << 10
)

// repeatable reports whether a plan means the same prepared as it does sent afresh.
//
// A string that stays in the SQL would be read only once, which freezes 'now'
// and ignores later settings. Where the server matches two expressions by
// their text, as in GROUP BY, equal constants match and two parameters do not.
func repeatable(p *plan.Plan, st *lexer.Statement, t traits) bool {
	if t != 0 || p.Writes || p.Transient || st.Params > 0 || len(st.SQL) > maxRepeatedSQL {
		return false
	}
	hashed := map[int]bool{}
	for _, part := range p.Parts {
		switch v := part.Value; {
		case v == nil || v.Op == plan.Pass:
		case v.Op != plan.Hash || v.Array || v.Const != nil || hashed[v.Literal]:
			return false
		default:
			hashed[v.Literal] = true
		}
	}
	for i, literal := range st.Literals {
		if literal.Kind == lexer.String && !hashed[i] {
			return false
		}
	}
	matchesExpressions := slices.ContainsFunc([]string{"group", "distinct", "over"}, func(word string) bool { return names(st, word) })
	return len(hashed) > 0 && !matchesExpressions
}

// repeatedSlot counts the recent sendings of one SQL text.
type repeatedSlot struct {
	hash      uint64
	count     int
	seen      uint64     // the session's count of executions when it was last sent
	errors    uint64     // and of errors when it was prepared
	statement *statement // nil until then
}

// slotFor returns the slot of a text, which it takes from the one that was sent longest ago if need be.
func slotFor(slots *[repeatedSlots]repeatedSlot, hash uint64) int {
	oldest := 0
	for i := range slots {
		if slots[i].hash == hash {
			return i
		}
		if slots[i].seen < slots[oldest].seen {
			oldest = i
		}
	}
	slots[oldest] = repeatedSlot{hash: hash}
	return oldest
}

// repeated returns the statement to run in place of st, or nil while st has not been seen often enough.
func (q *requests) repeated(st *lexer.Statement, p *planned) *statement {
	sql, params := q.text[:0], 0
	for _, part := range p.plan.Parts {
		switch sql = append(sql, part.SQL...); {
		case part.Value == nil:
		case part.Value.Op == plan.Pass:
			sql = appendAsWritten(sql, st, part.Value)
		default:
			params++
			sql = strconv.AppendInt(append(sql, '$'), int64(params), 10)
		}
	}
	if q.text = sql; q.repeats == nil {
		q.repeats = new([repeatedSlots]repeatedSlot)
	}
	number := slotFor(q.repeats, maphash.Bytes(signatureSeed, sql))
	slot := &q.repeats[number]
	slot.seen = q.executions + 1
	if slot.count++; slot.count < repeatsToKeep {
		return nil
	}
	// After any error the statement may be missing from the server, or no longer fit its table.
	now, kept := q.ledger.look(), slot.statement
	if now.unanswered > 0 || now.open {
		return nil
	}
	if kept == nil || kept.planned != p || slot.errors != now.errors || !bytes.Equal(kept.serverSQL, sql) {
		name := fmt.Sprint("pgseal.repeated.", number)
		slot.statement, slot.errors = &statement{name: name, planned: p, serverSQL: bytes.Clone(sql), offServer: true}, now.errors
	}
	return slot.statement
}

// appendRepeatedBind appends the Bind of a repeated statement to the hashes of st's literals.
func (q *requests) appendRepeatedBind(dst []byte, st *lexer.Statement, kept *statement) ([]byte, error) {
	p, bind := kept.planned, &q.bind
	*bind = wire.Bind{Statement: []byte(kept.name), ParamFormats: allBinary, Params: bind.Params[:0]}
	hashes := q.text[:0]
	for _, part := range p.plan.Parts {
		if v := part.Value; v != nil && v.Op == plan.Hash {
			source, err := q.literalValue(st, v)
			if err != nil {
				return dst, err
			}
			start := len(hashes)
			if hashes, _, _, err = q.inbound.Append(q.ctx, hashes, v, values.Source{Data: source}, true); err != nil {
				return dst, err
			}
			bind.Params = append(bind.Params, hashes[start:])
		}
	}
	if q.text = hashes; p.narrows {
		bind.ResultFormats = q.serverFormats(nil, p)
	}
	return bind.Append(dst), q.converted(len(bind.Params))
}

// sendPrepared sends the messages whose replies add up to those of a Query.
func (q *requests) sendPrepared(kept *statement, bind []byte, r *run) error {
	var err error
	if kept.offServer {
		kept.offServer = false
		err = errors.Join(
			q.sendTarget(request{kind: 'C', hidden: true}, 'S', kept.name),
			q.sendParse(request{hidden: true}, kept.name, kept.serverSQL, nil))
	}
	bound := &portal{statement: kept, announce: kept.shape.Load()}
	err = errors.Join(err, q.forward(request{kind: 'B', hidden: true, portal: bound, asQuery: true}, bind))
	if bound.announce == nil {
		err = errors.Join(err, q.sendTarget(request{kind: 'D', portal: bound}, 'P', ""))
	}
	from := len(q.out.Buf)
	q.out.Buf = wire.AppendExecute(q.out.Buf, "")
	if err = errors.Join(err, q.send(request{kind: 'E', portal: bound, run: r}, from)); err != nil {
		return err
	}
	return q.sendMessage(request{kind: 'S'})
}
