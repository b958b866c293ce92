package proxy

import (
	"fmt"

	"pgseal/internal/copyrow"
	"pgseal/internal/pgerr"
	"pgseal/internal/plan"
	"pgseal/proxy/internal/values"
	"pgseal/proxy/internal/wire"
)

// copyIn relays the data of the COPY FROM STDIN that r has just sent. Nothing
// goes to the server before it has accepted the statement.
func (q *requests) copyIn(r *run) error {
	at, err := q.drain()
	if err != nil || !at.copying {
		return err
	}
	stream := q.copyStream(r.planned)
	defer q.ledger.update(func() { q.ledger.copying = false })
	for {
		frame, err := q.next()
		if err != nil {
			return err
		}
		if kind := frame.Type(); kind == 'X' || !q.ledger.look().copying {
			q.again = frame
			return nil
		}
		switch frame.Type() {
		case 'S', 'H':
			// The server ignores these during COPY, so they must not enter the ledger.
			continue
		case 'f':
			// The server logs the reason, and a driver's may quote the value that it could not send.
			reason := wire.NewFields(frame.Body())
			r.copyFailure.Store(pgerr.New(queryCanceled, "COPY from stdin failed: %s", reason.Text()))
			q.out.Buf = wire.AppendMessage(q.out.Buf, 'f', "given up by the client")
			return nil
		case 'd', 'c':
		default:
			return fmt.Errorf("%w: unexpected message type 0x%02X during COPY from stdin", wire.ErrMalformed, frame.Type())
		}
		if err := q.copyData(stream, frame); err != nil {
			r.copyFailure.Store(pgerr.From(err))
			q.out.Buf = wire.AppendMessage(q.out.Buf, 'f', "refused by pgseal")
			return nil
		}
		if frame.Type() == 'c' {
			return nil
		}
	}
}

// copyStream returns nil for a COPY with no sealed column.
func (q *requests) copyStream(p *planned) *copyrow.Stream {
	if p == nil || p.plan.Copy == nil {
		return nil
	}
	spec := p.plan.Copy
	fields := make([]plan.Value, len(spec.Columns))
	for i, column := range spec.Columns {
		fields[i] = plan.Value{Op: plan.Seal, Input: column.Type.Base(), Array: column.Array, Column: column.Column}
	}
	binary := spec.Format == "binary"
	stream := copyrow.New(spec, q.state.Config.Limits.MessageBytes, func(dst []byte, field int, value []byte) ([]byte, bool, error) {
		if value == nil {
			value = []byte{}
		}
		out, null, _, err := q.inbound.Append(q.ctx, dst, &fields[field], values.Source{Data: value, Binary: binary}, binary)
		return out, null, err
	})
	stream.ServerVersion = q.inbound.Settings.ServerVersion
	return stream
}

func (q *requests) copyData(stream *copyrow.Stream, frame wire.Frame) (err error) {
	if stream == nil {
		q.out.Add(frame)
		return nil
	}
	// A long COPY follows key rotations; the map stays the one that it was planned under.
	q.inbound.State = q.server.live.State()
	from := len(q.out.Buf)
	buf, at := wire.Begin(q.out.Buf, 'd')
	if frame.Type() == 'd' {
		buf, err = stream.Feed(buf, frame.Body())
	} else {
		buf, err = stream.Close(buf)
	}
	// The rows before a bad one go too: the server may find an earlier fault.
	if q.out.Buf = wire.End(buf, at); len(buf) == at+4 {
		q.out.Buf = buf[:from]
	}
	if err != nil {
		return err
	}
	if frame.Type() == 'c' {
		q.out.Add(frame)
	}
	return q.converted(0)
}
