package proxy

import (
	"bytes"
	"slices"

	"pgseal/internal/access"
	"pgseal/internal/config"
	"pgseal/internal/sqltype"
	"pgseal/proxy/internal/values"
	"pgseal/proxy/internal/wire"
)

// treatment says what one profile gets of each column of a result. It never changes once made.
type treatment struct {
	profile access.Profile
	bound   bool   // the formats are a Bind's, not the description's
	formats []byte // that Bind's

	fields                    []values.Field // nil when every column is plain
	rowKey                    []keyColumn
	columns, revealed, masked []string
	envelopes                 bool // some value needs a call to the key service
}

var allPlain = &treatment{}

// fetchedInBinary reports whether a Bind asks for an entry's ciphertext in
// binary whatever the client wants, which saves both sides the hex. For bytea
// it must not: only the text form shows the session's bytea_output.
func fetchedInBinary(entry *config.Column) bool { return entry.Type.OID != sqltype.Bytea.OID }

// treat returns the treatment of rows of this shape, fetched through a bound portal or, if that is nil, as described.
func (s *shape) treat(profile access.Profile, bound *portal) (*treatment, error) {
	if s.fields == nil && s.rowKey == nil {
		return allPlain, nil
	}
	var formats wire.Formats
	if bound != nil {
		formats = bound.formats
	}
	if t := s.treated.Load(); t != nil && t.profile == profile && t.bound == (bound != nil) && bytes.Equal(t.formats, formats) {
		return t, nil
	}
	t := &treatment{profile: profile, bound: bound != nil, formats: formats, fields: slices.Clone(s.fields), rowKey: slices.Clone(s.rowKey)}
	if t.bound {
		for i := range t.fields {
			field := &t.fields[i]
			field.Binary = formats.Binary(i)
			field.ArrivesBinary = field.Binary || field.Ciphertext && fetchedInBinary(field.Entry)
		}
		for i, key := range t.rowKey {
			t.rowKey[i].binary = formats.Binary(key.index)
		}
	}
	if err := t.applyGrants(); err != nil {
		return nil, err
	}
	s.treated.Store(t)
	return t, nil
}

func (t *treatment) applyGrants() error {
	for i := range t.fields {
		field := &t.fields[i]
		if field.Entry == nil {
			continue
		}
		switch grants := t.profile.Grants(field.Entry); {
		case grants&config.GrantReveal != 0:
			t.revealed = withName(t.revealed, field.Entry.Name)
			t.envelopes = t.envelopes || field.Entry.RecordEnvelope
		case grants&config.GrantMask != 0:
			field.Masked, t.masked = true, withName(t.masked, field.Entry.Name)
		default:
			return t.profile.DenyRead(field.Entry)
		}
		t.columns = withName(t.columns, field.Entry.Name)
	}
	return nil
}
