package config

import (
	"errors"
	"fmt"
	"time"

	"gopkg.in/yaml.v3"
)

func (p *parser) guard(n *yaml.Node, f *File) {
	g := &f.Guard
	unmapped := func(name string) (string, error) {
		schema, table, column, err := splitColumn(name)
		if err != nil {
			return "", err
		}
		if c := f.Match(schema, table, column); c != nil {
			return "", fmt.Errorf("names %s, which line %d seals; keep one of the two", name, c.Line)
		}
		return name, nil
	}
	p.section(n, "guard", fields{
		"patterns":       list(p, &g.Patterns, parseText),
		"strict":         list(p, &g.Strict, parseQualified),
		"plain":          list(p, &g.Plain, unmapped),
		"allow_routines": list(p, &g.AllowRoutines, parseQualified),
		"allow": func(_ string, n *yaml.Node) {
			for _, item := range items(n) {
				var e Exception
				found := p.section(item, "an exception of guard.allow", fields{
					"column":  field(p, &e.Column, unmapped),
					"reason":  field(p, &e.Reason, parseText),
					"expires": field(p, &e.Expires, p.parseExpiry),
				})
				if len(found) < 3 {
					p.fail(item, "an exception needs column, reason and expires, as in {column: vendors.tax_id, reason: public record, expires: %s}",
						p.now.AddDate(0, 6, 0).Format(time.DateOnly))
				}
				g.Allow = append(g.Allow, e)
			}
		},
	})
}

func parseQualified(name string) (string, error) {
	parts, err := SplitName(name)
	if len(parts) > 2 {
		return "", errors.New("takes a name or schema.name")
	}
	return name, err
}

// parseExpiry accepts a date in the past: the exception lapses, and the proxy must still start.
func (p *parser) parseExpiry(s string) (time.Time, error) {
	t, err := time.Parse(time.DateOnly, s)
	if err != nil {
		t, err = time.Parse(time.RFC3339, s)
	}
	if err != nil {
		return t, mustBe("a date written YYYY-MM-DD")
	}
	if latest := p.now.UTC().AddDate(1, 0, 0); t.After(latest) {
		return t, fmt.Errorf("is more than 12 months away; use %s or earlier", latest.Format(time.DateOnly))
	}
	return t, nil
}
