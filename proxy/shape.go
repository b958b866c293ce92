package proxy

import (
	"encoding/binary"
	"hash/maphash"

	"pgseal/internal/catalog"
	"pgseal/internal/pgerr"
	"pgseal/internal/plan"
	"pgseal/internal/sqltype"
	"pgseal/proxy/internal/values"
	"pgseal/proxy/internal/wire"
)

var signatureSeed = maphash.MakeSeed()

// shape says which columns of a result are sealed. It does not depend on the role.
type shape struct {
	fields []values.Field // one for each column, Entry nil where it is plain; none if all are
	rowKey []keyColumn
	// signature is equal for results that look the same to the client, and never 0.
	signature uint64
}

type keyColumn struct {
	index  int
	oid    uint32
	binary bool
}

// describe fills s from the server's columns, and changes those to what the
// client must see. A sealed value is known by its type, whatever the plan says.
func (s *shape) describe(columns []wire.Column, p *planned, cat *catalog.Catalog) error {
	s.fields, s.rowKey = s.fields[:0], s.rowKey[:0]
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
	sealed := false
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
		s.fields, sealed = append(s.fields, field), sealed || field.Entry != nil
	}
	if !sealed {
		s.fields = s.fields[:0]
	}
	return nil
}

var errCatalogChanged = pgerr.Unsupported("drift", "the result does not have the columns that pgseal expected").
	WithHint("A table has just changed. Run the statement again.")

func describeColumn(column *wire.Column, expected plan.Result, cat *catalog.Catalog) (values.Field, error) {
	field := values.Field{Entry: expected.Column, Type: expected.Type, Binary: column.Binary}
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
func (r *replies) rowDescription(frame wire.Frame) (err error) {
	req := &r.request
	if r.columns = r.columns[:0]; frame.Type() == 'T' {
		if r.columns, err = wire.DecodeColumns(r.columns, frame.Body()); err != nil {
			return err
		}
	}
	st, described := req.statement, &r.result.queryShape
	if req.portal != nil {
		st = req.portal.statement
	}
	p := st.plan()
	if req.kind == 'D' {
		described = new(shape)
	} else if req.run != nil {
		p = req.run.planned
	}
	switch err := described.describe(r.columns, p, r.server.live.State().Catalog); {
	case err != nil:
		r.fail(err)
	case len(described.fields) == 0:
		r.relay(frame)
	case r.shown():
		r.out.Buf = wire.AppendColumns(r.out.Buf, r.columns)
	}
	if req.kind == 'Q' {
		r.result.described = true
		return nil
	}
	if !r.muted {
		r.keepShape(described, st)
	}
	r.answered()
	return nil
}

func (r *replies) keepShape(described *shape, st *statement) {
	described.signature = signatureOf(r.columns)
	if p := r.request.portal; p != nil {
		p.shape = described
	}
	if st != nil {
		st.signature.CompareAndSwap(0, described.signature)
		st.shape.Store(described)
	}
}
