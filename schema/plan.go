package schema

import (
	"fmt"
	"slices"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
)

// Plan is what Apply would do. Its JSON form is the output of `pgseal plan --json`.
type Plan struct {
	Creates  []string  `json:"creates"` // keys, sealed types and blind indexes
	Removes  []string  `json:"removes"` // sealed types that nothing uses, and leftovers of an interrupted run
	Steps    []*Step   `json:"steps"`
	Warnings []string  `json:"warnings"`
	Blockers []Blocker `json:"blockers"`

	unseals   bool
	plaintext []catalog.Pending // mapped columns that stay plain until their step
}

// Step is a set of changes that commit together.
type Step struct {
	Changes  []Change `json:"changes"`
	Rebuilds []string `json:"rebuilds"` // indexes, constraints, triggers and views that are dropped and made again
	Locks    []string `json:"locks"`    // relations that are locked exclusively at the end

	tables  []*table
	retypes []retype
	renames []string            // SQL
	held    []*catalog.Relation // what proxies hold back, besides the tables and their views
}

// Change is what happens to one column or map entry.
type Change struct {
	Action string `json:"action"` // seal, adopt, reseal, unseal, rename or widen
	Column string `json:"column"`
	Detail string `json:"detail,omitempty"`
	Rows   int64  `json:"rows"`
}

const (
	actionSeal   = "seal"
	actionAdopt  = "adopt"
	actionReseal = "reseal"
	actionUnseal = "unseal"
	actionRename = "rename"
	actionWiden  = "widen"
)

// Blocker is something that must be dealt with before Apply changes anything.
type Blocker struct {
	Object  string `json:"object"`
	Problem string `json:"problem"`
	Fix     string `json:"fix"`
}

func (b Blocker) String() string { return fmt.Sprintf("%s: %s. %s", b.Object, b.Problem, b.Fix) }

// retype records an entry's new settings on its sealed type.
type retype struct {
	oid      uint32
	entry    *config.Column
	rewrites bool // every stored value of the type must be made again
}

// Empty reports whether the database already matches the map.
func (p *Plan) Empty() bool {
	return len(p.Creates)+len(p.Removes)+len(p.Steps)+len(p.Blockers) == 0
}

// findings gathers blockers and warnings, each once.
type findings struct {
	blockers []Blocker
	warnings []string
}

func (f *findings) block(object, problem, fix string) {
	f.blockers = appendNew(f.blockers, Blocker{object, problem, fix})
}

func (f *findings) warn(format string, args ...any) {
	f.warnings = appendNew(f.warnings, fmt.Sprintf(format, args...))
}

func appendNew[T comparable](list []T, items ...T) []T {
	for _, item := range items {
		if !slices.Contains(list, item) {
			list = append(list, item)
		}
	}
	return list
}

func newStep() *Step { return &Step{Changes: []Change{}, Rebuilds: []string{}, Locks: []string{}} }

// convert adds a column's conversion, to share the rewrite of its table with any others.
func (s *Step) convert(r *catalog.Relation, c *conversion) {
	i := slices.IndexFunc(s.tables, func(t *table) bool { return t.OID == r.OID })
	if i < 0 {
		i, s.tables = len(s.tables), append(s.tables, &table{Relation: r})
	}
	s.tables[i].conversions = append(s.tables[i].conversions, c)
}

// keepsDefinitions reports whether views and indexes mean the same afterwards, word for word.
func (s *Step) keepsDefinitions() bool {
	for _, t := range s.tables {
		for _, c := range t.conversions {
			if c.action != actionReseal || c.from.Name != c.to.Name || c.from.Search && !c.to.Search {
				return false
			}
		}
	}
	return true
}
