package proxy

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/maphash"
	"sync/atomic"

	"pgseal/internal/catalog"
	"pgseal/internal/pgerr"
	"pgseal/internal/plan"
	"pgseal/internal/sqltype"
	"pgseal/proxy/internal/values"
	"pgseal/proxy/internal/wire"
)

var signatureSeed = maphash.MakeSeed()

// shape says which columns of a result are sealed. It does not depend on the
// role, and sessions share it, so only treated ever changes.
type shape struct {
	// What it was made from. The server repeats a description far more often than it changes one.
	description []byte
	formats     []byte
	generation  uint64

	shown  []byte         // the description for the client
	fields []values.Field // one for each column, Entry nil where it is plain; none if all are
	rowKey []keyColumn
	// signature is equal for results that look the same to the client, and never 0.
	signature uint64

	treated atomic.Pointer[treatment] // the latest
}

type keyColumn struct {
	index  int
	oid    uint32
	binary bool
}

// describe fills s from the server's columns, and changes those to what the
// client must see. A sealed value is known by its type, whatever the plan says.
func (s *shape) describe(columns []wire.Column, p *planned, cat *catalog.Catalog) error {
	var results []plan.Result
	if p != nil {
		results = p.plan.Results
	}
	if len(results) != len(columns) {
		for _, result := range results {
			if result.Member != "" {
				return errCatalogChanged
			}
		}
		results = nil
	}
	for i := range columns {
		var expected plan.Result
		if results != nil {
			expected = results[i]
		}
		field, err := describeColumn(&columns[i], expected, cat)
		if err != nil {
			return err
		}
		if expected.RowKey && field.Entry == nil {
			s.rowKey = append(s.rowKey, keyColumn{i, columns[i].Type, columns[i].Binary})
		}
		if field.Entry != nil {
			if s.fields == nil {
				s.fields = make([]values.Field, len(columns))
			}
			s.fields[i] = field
		}
	}
	return nil
}

var errCatalogChanged = pgerr.Unsupported("drift", "the result does not have the columns that pgseal expected").
	WithHint("A table has just changed. Run the statement again.")

func describeColumn(column *wire.Column, expected plan.Result, cat *catalog.Catalog) (values.Field, error) {
	field := values.Field{Entry: expected.Column, Type: expected.Type, Binary: column.Binary, ArrivesBinary: column.Binary}
	sealed := cat.Types[column.Type]
	switch {
	case expected.Member != "":
		if column.Type != sqltype.Bytea.OID {
			return field, errCatalogChanged
		}
		field.Ciphertext, column.Table, column.Number = true, expected.Table, expected.Number
	case sealed != nil && sealed.Entry == nil:
		return field, pgerr.Denied("drift", "column %q has sealed type %s, which is not in the column map", column.Name, sealed.Name).
			WithHint("Add its entry to the map.")
	case sealed != nil:
		if field.Array = column.Type == sealed.ArrayOID; field.Entry == nil || field.Entry.Name != sealed.Entry.Name {
			field.Entry, field.Type = sealed.Entry, sealed.Entry.Type
		}
	case expected.Column != nil:
		return field, errCatalogChanged
	case cat.Holders[column.Type] != "":
		return field, pgerr.Unsupported("sql.whole_row", "column %q has type %s, which holds a sealed value", column.Name, cat.Holders[column.Type]).
			WithHint("Select its fields one by one.")
	default:
		return field, nil
	}
	column.Type, column.Size, column.Typmod = field.Type.OID, field.Type.Size(), field.Type.Typmod
	if field.Array {
		column.Type, column.Size = field.Type.ArrayOID(), -1
	}
	return field, nil
}

func signatureOf(columns []wire.Column) uint64 {
	var hash maphash.Hash
	hash.SetSeed(signatureSeed)
	for _, column := range columns {
		var types [8]byte
		binary.BigEndian.PutUint32(types[:], column.Type)
		binary.BigEndian.PutUint32(types[4:], uint32(column.Typmod))
		_, _ = hash.Write(column.Name)
		_, _ = hash.Write(types[:])
	}
	return hash.Sum64() | 1
}

// rowDescription handles RowDescription and NoData.
func (r *replies) rowDescription(frame wire.Frame) error {
	req := &r.request
	st, bound := req.statement, req.portal
	if bound != nil {
		st = bound.statement
	}
	p := st.plan()
	if req.run != nil {
		p = req.run.planned
	}
	described, err := r.shapeOf(frame, p, st, bound)
	switch {
	case errors.Is(err, wire.ErrMalformed):
		return err
	case err != nil:
		r.fail(err)
	default:
		r.relay(described.shown)
	}
	if req.kind == 'Q' {
		r.result.shape = described
		return nil
	}
	if bound != nil {
		bound.shape = described
	}
	if st != nil && described != nil && st.shape.Load() != described {
		st.signature.CompareAndSwap(0, described.signature)
		st.shape.Store(described)
	}
	r.answered()
	return nil
}

func (r *replies) shapeOf(frame wire.Frame, p *planned, st *statement, bound *portal) (described *shape, err error) {
	latest := &r.latestShape
	if p != nil {
		latest = &p.latestShape
	} else if st != nil && st.name != "" {
		latest = &st.shape
	}
	var formats []byte
	if bound != nil {
		formats = bound.formats
	}
	state := r.server.live.State()
	if s := latest.Load(); s != nil && s.generation == state.Generation && bytes.Equal(s.description, frame) && bytes.Equal(s.formats, formats) {
		return s, nil
	}
	described = &shape{description: bytes.Clone(frame), formats: formats, generation: state.Generation}
	var columns []wire.Column
	if frame.Type() == 'T' {
		if columns, err = wire.DecodeColumns(make([]wire.Column, 0, 16), frame.Body()); err != nil {
			return nil, err
		}
	}
	if err := described.describe(columns, p, state.Catalog); err != nil {
		return nil, err
	}
	described.shown, described.signature = described.description, signatureOf(columns)
	if described.fields != nil {
		if bound != nil && st != nil {
			// pgseal may have asked for another format than the client did.
			for i := range columns {
				columns[i].Binary = wire.Formats(formats).Binary(i)
			}
		}
		described.shown = wire.AppendColumns(nil, columns)
	}
	if len(frame) <= keptScratch && (p != nil || latest == &r.latestShape) {
		latest.Store(described)
	}
	return described, nil
}
