package config

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"gopkg.in/yaml.v3"
)

var grantKeys = map[string]Grants{
	"reveal": GrantReveal | GrantMask | GrantSearch,
	"mask":   GrantMask,
	"search": GrantSearch,
	"write":  GrantWrite,
}

func (p *parser) roles(n *yaml.Node, f *File) {
	for _, entry := range p.pairs(n, "roles") {
		if entry.key.Value == "*" {
			p.fail(entry.key, "grants go by the exact login role; list each role by name")
		}
		f.Roles[entry.key.Value] = p.role(entry.key.Value, entry.value, f)
	}
}

func (p *parser) role(name string, n *yaml.Node, f *File) *Role {
	r := &Role{Name: name, Grants: map[string]Grants{}, MaskGranted: map[string]bool{}, PurposeTTL: 15 * time.Minute}
	known := fields{
		"require_purpose": field(p, &r.RequirePurpose, parseBool),
		"purpose_ttl":     field(p, &r.PurposeTTL, parsePositiveDuration),
		"client_cert":     field(p, &r.ClientCert, parseText),
		"from":            list(p, &r.From, parseRange),
		"reveal_rate":     field(p, &r.RevealRate, parseRate),
		"search_rate":     field(p, &r.SearchRate, parseRate),
	}
	// A same_as column shares its owner's type, so a grant cannot cover one without the other.
	type shared struct {
		key    string
		item   *yaml.Node
		column *Column
	}
	var viaSameAs []shared
	for key := range grantKeys {
		known[key] = func(key string, n *yaml.Node) {
			for _, item := range items(n) {
				for _, c := range p.granted(key, item, f) {
					if c.Owner != c {
						viaSameAs = append(viaSameAs, shared{key, item, c})
						continue
					}
					r.Grants[c.Name] |= grantKeys[key]
					if key == "mask" {
						r.MaskGranted[c.Name] = true
					}
				}
			}
		}
	}
	found := p.section(n, "role "+name, known)
	for _, s := range viaSameAs {
		if owner, want := s.column.Owner.Name, grantKeys[s.key]; r.Grants[owner]&want != want {
			p.fail(s.item, "%s on %s would cover %s too, because of same_as; if that is meant, add %s to the list", s.key, s.column.Name, owner, owner)
		} else if s.key == "mask" {
			r.MaskGranted[owner] = true
		}
	}
	if r.ClientCert != "" && f.TLS.ClientCA == "" {
		p.fail(found["client_cert"], "client_cert needs an authority to check certificates against; set tls.client_ca")
	}
	if found["from"] != nil && len(r.From) == 0 {
		p.fail(found["from"], "from is empty; list address ranges, or remove it to allow any address")
	}
	return r
}

// granted returns the entries that one item of a grant list names.
func (p *parser) granted(key string, item *yaml.Node, f *File) []*Column {
	pattern := p.scalar(key, item)
	if pattern == "*" {
		return f.Columns
	}
	schema, table, column, err := splitColumn(pattern)
	if err != nil {
		p.fail(item, `%s names %q, which is no column; write table.column, table.* or "*"`, key, pattern)
		return nil
	}
	fits := func(pattern, name string) bool { return pattern == "*" || pattern == name }
	matched := slices.DeleteFunc(slices.Clone(f.Columns), func(c *Column) bool {
		return !fits(schema, c.Schema) || !fits(table, c.Table) || !fits(column, c.Column)
	})
	switch {
	case len(matched) == 0:
		p.fail(item, "%s names %q, which is not in the map; add it under columns, or else %s", key, pattern, suggest(pattern, f.entryNames()))
	case key == "search" && column != "*" && !slices.ContainsFunc(matched, func(c *Column) bool { return c.Search }):
		p.fail(item, "search names %s, which has no blind index; give its entry `search: true`", pattern)
	}
	return matched
}

func parseRange(s string) (netip.Prefix, error) {
	if addr, err := netip.ParseAddr(s); err == nil {
		addr = addr.Unmap()
		return netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	prefix, err := netip.ParsePrefix(s)
	if err != nil {
		return prefix, mustBe("an address or a range, such as 192.0.2.7 or 192.0.2.0/24")
	}
	return prefix.Masked(), nil
}

var ratePeriods = map[string]string{
	"s": "1s", "second": "1s", "m": "1m", "min": "1m", "minute": "1m", "h": "1h", "hour": "1h", "d": "1d", "day": "1d",
}

func parseRate(s string) (Rate, error) {
	count, period, _ := strings.Cut(strings.ReplaceAll(s, " ", ""), "/")
	if spelled, ok := ratePeriods[period]; ok {
		period = spelled
	}
	values, countErr := parseCount(count)
	per, periodErr := parsePositiveDuration(period)
	if countErr != nil || periodErr != nil {
		return Rate{}, mustBe("a count and a period, such as 1000/h or 50/10m")
	}
	return Rate{Values: values, Per: per}, nil
}
