package proxy

import (
	"encoding/binary"
	"slices"

	"pgseal/internal/lexer"
	"pgseal/internal/pgerr"
	"pgseal/internal/plan"
	"pgseal/internal/sqltype"
	"pgseal/proxy/internal/values"
	"pgseal/proxy/internal/wire"
)

// render appends the SQL that the server gets for st.
func (q *requests) render(dst []byte, st *lexer.Statement, p *planned) ([]byte, error) {
	if !p.rewrites() {
		return append(dst, st.SQL...), nil
	}
	searched := 0
	for _, part := range p.plan.Parts {
		dst = append(dst, part.SQL...)
		v := part.Value
		switch {
		case v == nil:
		case v.Op == plan.Pass:
			dst = appendAsWritten(dst, st, v)
		default:
			source, err := q.literalValue(st, v)
			if err != nil {
				return dst, err
			}
			text, null, count, err := q.inbound.Append(q.ctx, q.text[:0], v, values.Source{Data: source}, false)
			if err != nil {
				return dst, err
			}
			q.text, searched = text, searched+p.guesses(v, count)
			dst = appendConstant(dst, text, null)
		}
	}
	return dst, q.converted(searched)
}

// guesses says how many of a value's elements count against the search rate.
// A sealed value carries its hash, so comparing it is a search too.
func (p *planned) guesses(v *plan.Value, count int) int {
	if v.Op == plan.Hash || count > 0 && v.Op != plan.IsMask && slices.Contains(p.searched, v.Column.Name) {
		return count
	}
	return 0
}

// converted accounts for the values of one message.
func (q *requests) converted(searched int) error {
	if q.inbound.Sealed > 0 {
		q.server.telemetry.Sealed.Add(int64(q.inbound.Sealed))
		q.inbound.Sealed = 0
	}
	if searched > 0 {
		q.server.telemetry.Searched.Add(int64(searched))
	}
	return q.server.rates.Search(q.profile, searched)
}

func appendAsWritten(dst []byte, st *lexer.Statement, v *plan.Value) []byte {
	if v.Const != nil {
		return appendConstant(dst, []byte(v.Const.Text), v.Const.Null)
	}
	literal := st.Literals[v.Literal]
	text := st.SQL[literal.Start:literal.End]
	if v.Negate {
		return append(append(append(dst, "(-"...), text...), ')')
	}
	return append(dst, text...)
}

// literalValue returns the text of a value's source, or nil for NULL.
func (q *requests) literalValue(st *lexer.Statement, v *plan.Value) (text []byte, err error) {
	if v.Const != nil {
		if v.Const.Null {
			return nil, nil
		}
		return []byte(v.Const.Text), nil
	}
	if text = slices.Grow(q.literal[:0], 1); v.Negate {
		text = append(text, '-')
	}
	if text, err = st.AppendValue(text, v.Literal); err != nil {
		return nil, pgerr.From(err)
	}
	q.literal = text
	return text, nil
}

// appendConstant writes the escape form, which means the same under either standard_conforming_strings.
func appendConstant(dst, text []byte, null bool) []byte {
	if null {
		return append(dst, "NULL"...)
	}
	dst = append(slices.Grow(dst, len(text)+16), "E'"...)
	for _, b := range text {
		if b == '\\' || b == '\'' {
			dst = append(dst, b)
		}
		dst = append(dst, b)
	}
	return append(dst, '\'')
}

// serverParamTypes returns the types to declare for a plan's parameters.
func serverParamTypes(p *planned, declared []uint32) []uint32 {
	if p == nil || len(p.plan.Params) == 0 {
		return declared
	}
	types := make([]uint32, len(p.plan.Params))
	for i, v := range p.plan.Params {
		switch {
		case v.Op == plan.Presence || v.Op == plan.IsMask:
			types[i] = sqltype.Bool.OID
		case v.Op == plan.Pass && v.Param <= len(declared):
			types[i] = declared[v.Param-1]
		}
	}
	return types
}

// serverFormats returns the result formats to ask for. A list that does not fit is left for the server to reject.
func (q *requests) serverFormats(asked wire.Formats, p *planned) wire.Formats {
	if count := len(asked) / 2; count > 1 && count != len(p.plan.Results) || !asked.Known() {
		return asked
	}
	q.formats = q.formats[:0]
	for i := range p.plan.Results {
		result := &p.plan.Results[i]
		q.formats = append(q.formats, 0, wire.FormatCode(asked.Binary(i) || result.Member != "" && fetchedInBinary(result.Column)))
	}
	return q.formats
}

// appendBind appends the Bind that the server gets in place of the client's.
func (q *requests) appendBind(dst []byte, bind *wire.Bind, p *planned) ([]byte, error) {
	params := p.plan.Params
	if len(bind.Params) != len(p.plan.ParamTypes) {
		return dst, pgerr.New("08P01", "bind message supplies %d parameters, but prepared statement %q requires %d",
			len(bind.Params), bind.Statement, len(p.plan.ParamTypes))
	}
	if !bind.FormatsFit() {
		return dst, pgerr.New("08P01", "bind message has parameter formats that do not fit its %d parameters", len(bind.Params))
	}
	// An array's binary form would need the OID of the sealed type.
	sendsBinary := func(v *plan.Value) bool {
		if v.Op == plan.Pass {
			return bind.ParamFormats.Binary(v.Param - 1)
		}
		return !v.Array
	}
	dst, at := wire.Begin(dst, 'B')
	dst = append(append(append(append(dst, bind.Portal...), 0), bind.Statement...), 0)
	dst = binary.BigEndian.AppendUint16(dst, uint16(len(params)))
	for i := range params {
		dst = append(dst, 0, wire.FormatCode(sendsBinary(&params[i])))
	}
	dst = binary.BigEndian.AppendUint16(dst, uint16(len(params)))
	searched := 0
	for i := range params {
		v := &params[i]
		source := values.Source{Data: bind.Params[v.Param-1], Binary: bind.ParamFormats.Binary(v.Param - 1)}
		if v.Op == plan.Pass {
			dst = wire.AppendValue(dst, source.Data)
			continue
		}
		started, valueAt := wire.BeginValue(dst)
		converted, null, count, err := q.inbound.Append(q.ctx, started, v, source, sendsBinary(v))
		if err != nil {
			return dst, err
		}
		dst, searched = wire.EndValue(converted, valueAt, null), searched+p.guesses(v, count)
	}
	dst = append(binary.BigEndian.AppendUint16(dst, uint16(len(bind.ResultFormats)/2)), bind.ResultFormats...)
	return wire.End(dst, at), q.converted(searched)
}
