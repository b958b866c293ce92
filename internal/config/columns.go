package config

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"gopkg.in/yaml.v3"

	"pgseal/internal/sqltype"
)

// maxIdentifier is PostgreSQL's NAMEDATALEN less one.
const maxIdentifier = 63

var namePart = regexp.MustCompile(`^(?:"((?:[^"]|"")+)"|([^."]+))(\.|$)`)

// SplitName splits a dotted name. Case is kept, and a part with a dot in it goes in double quotes.
func SplitName(name string) ([]string, error) {
	var parts []string
	for more := true; more; {
		m := namePart.FindStringSubmatch(name)
		if m == nil || m[2] != strings.TrimSpace(m[2]) {
			return nil, errors.New("has an empty part, a stray quote or a space beside a dot")
		}
		part := strings.ReplaceAll(m[1], `""`, `"`) + m[2]
		if len(part) > maxIdentifier {
			return nil, fmt.Errorf("has a part over PostgreSQL's %d bytes; write it as the database has it, cut short", maxIdentifier)
		}
		parts, name, more = append(parts, part), name[len(m[0]):], m[3] != ""
	}
	return parts, nil
}

// JoinName gives the name of a column's map entry.
func JoinName(schema, table, column string) string {
	parts := []string{schema, table, column}
	if schema == "public" {
		parts = parts[1:]
	}
	for i, part := range parts {
		if strings.ContainsAny(part, `."`) || part != strings.TrimSpace(part) {
			parts[i] = `"` + strings.ReplaceAll(part, `"`, `""`) + `"`
		}
	}
	return strings.Join(parts, ".")
}

// splitColumn reads table.column or schema.table.column.
func splitColumn(name string) (schema, table, column string, err error) {
	parts, err := SplitName(name)
	switch {
	case err != nil:
		return "", "", "", err
	case len(parts) == 2:
		return "public", parts[0], parts[1], nil
	case len(parts) == 3:
		return parts[0], parts[1], parts[2], nil
	}
	return "", "", "", errors.New("must be table.column, schema.table.column or *.table.column")
}

// Find returns the entry with this name, with or without the schema public, or nil.
func (f *File) Find(name string) *Column {
	schema, table, column, err := splitColumn(name)
	if c := f.Match(schema, table, column); err == nil && c != nil && c.Schema == schema {
		return c
	}
	return nil
}

func (f *File) entryNames() []string {
	names := make([]string, len(f.Columns))
	for i, c := range f.Columns {
		names[i] = c.Name
	}
	return names
}

func (p *parser) columns(n *yaml.Node, f *File) {
	sameAs := map[*Column]string{}
	for _, entry := range p.pairs(n, "columns") {
		c := p.newColumn(entry.key, f)
		if c == nil {
			continue
		}
		f.Columns = append(f.Columns, c)
		if target := p.columnSettings(entry.value, c); target != "" {
			sameAs[c] = target
		}
	}
	for c, target := range sameAs {
		switch owner := f.Find(target); {
		case owner == nil:
			p.failAt(c.Line, "%s is same_as %q, which is not in the map; %s", c.Name, target, suggest(target, f.entryNames()))
		case owner == c:
			p.failAt(c.Line, "%s is same_as itself; name the other column, or remove same_as", c.Name)
		case sameAs[owner] != "":
			p.failAt(c.Line, "%s is same_as %s, which is itself same_as %s; name the entry that has the settings", c.Name, target, sameAs[owner])
		default:
			own := *c
			*c = *owner
			c.Name, c.Schema, c.Table, c.Column, c.Line = own.Name, own.Schema, own.Table, own.Column, own.Line
		}
	}
}

func (p *parser) newColumn(key *yaml.Node, f *File) *Column {
	schema, table, column, err := splitColumn(key.Value)
	switch twin := f.Find(key.Value); {
	case err != nil:
		p.fail(key, "the column %q %v", key.Value, err)
	case strings.Contains(column, ":"):
		p.fail(key, "%q must be followed by a colon and a space", keyName(key))
	case table == "*" || column == "*":
		p.fail(key, "%q: only the schema can be *; list each column, as table.column or *.table.column", key.Value)
	case schema == "pgseal" || schema == "information_schema" || strings.HasPrefix(schema, "pg_"):
		p.fail(key, "%q: columns in the schema %s cannot be sealed; remove the entry", key.Value, schema)
	case twin != nil:
		p.fail(key, "%q is the same column as %q on line %d; keep one", key.Value, twin.Name, twin.Line)
	default:
		c := &Column{
			Name: key.Value, Schema: schema, Table: table, Column: column, Line: key.Line,
			Type: sqltype.Text, AAD: key.Value, RotateAfter: f.Keys.RotateAfter,
		}
		c.Owner = c
		return c
	}
	return nil
}

// columnSettings reads an entry's keys, and returns its same_as.
func (p *parser) columnSettings(n *yaml.Node, c *Column) (sameAs string) {
	var envelope string
	found := p.section(n, c.Name, fields{
		"same_as":      field(p, &sameAs, parseText),
		"type":         field(p, &c.Type, parseType),
		"search":       field(p, &c.Search, parseBool),
		"normalize":    field(p, &c.Normalize, oneOf(Digits, Lowercase, "none")),
		"mask":         field(p, &c.Mask, parseMask),
		"aad":          field(p, &c.AAD, parseText),
		"envelope":     field(p, &envelope, oneOf("column", "record")),
		"rotate_after": field(p, &c.RotateAfter, ParseDuration),
	})
	c.RecordEnvelope = envelope == "record"
	if c.Normalize == "none" {
		c.Normalize = ""
	}
	switch {
	case sameAs != "" && len(found) > 1:
		p.fail(found["same_as"], "%s takes every setting from %s; remove its other keys, or move them there", c.Name, sameAs)
	case c.Search && !c.Type.HasEquality():
		p.fail(found["search"], "%s cannot have search, because values of type %s cannot be compared; remove search", c.Name, c.Type)
	case c.Type.IsText():
	case c.Normalize != "":
		p.fail(found["normalize"], "normalize works on text, and %s is %s; remove normalize", c.Name, c.Type)
	case c.Mask.shape().showsAny():
		p.fail(found["mask"], "a mask shows characters of text only, and %s is %s, which masks to NULL; remove mask", c.Name, c.Type)
	}
	return sameAs
}

func parseType(s string) (sqltype.Type, error) {
	if strings.Count(s, "(") > strings.Count(s, ")") {
		return sqltype.Text, errors.New(`is cut off at a comma; put it in quotes, as in "numeric(12,2)"`)
	}
	t, err := sqltype.Parse(s)
	if err != nil {
		return t, fmt.Errorf("%q cannot be sealed (%w); use text, varchar(n), char(n), bytea, smallint, integer, bigint, "+
			"numeric(p,s), boolean, date, timestamp, timestamptz, uuid, json or jsonb", s, err)
	}
	return t, nil
}

func parseMask(s string) (Mask, error) {
	if err := Mask(s).check(); err != nil {
		return "", fmt.Errorf("%q cannot be used: %w", s, err)
	}
	return Mask(s), nil
}
