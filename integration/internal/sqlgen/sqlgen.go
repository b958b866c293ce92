// Package sqlgen makes random statements over sealed tables. Each has one
// right answer, apart from the order of its rows, so that pgseal's reply can be
// compared with plain PostgreSQL's.
package sqlgen

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
)

// Statement is SQL with the harness's {{'value'}} marks.
type Statement struct {
	SQL    string
	Writes bool // to be run in a transaction that is rolled back
	// Refusable is set if the statement holds something that pgseal need not
	// support. Otherwise a refusal is a bug.
	Refusable bool
}

// Generate returns a seed's nth statement. Its variants have the same shape
// and different values, and so share a cached plan.
func Generate(seed, n, variant uint64) Statement {
	g := &generator{shape: rand.New(rand.NewPCG(seed, n)), values: rand.New(rand.NewPCG(seed+variant+1, n))}
	g.mayOffend = g.oneIn(5)
	depth := g.shape.IntN(4)
	if g.Writes = g.oneIn(3); g.Writes {
		g.SQL = g.write(depth)
	} else {
		g.SQL = g.read(depth)
	}
	g.Refusable = slices.ContainsFunc(g.offences, func(piece string) bool { return strings.Contains(g.SQL, piece) })
	return g.Statement
}

type generator struct {
	Statement
	shape, values *rand.Rand
	mayOffend     bool
	offences      []string // the refusable pieces made, not all of which get used
	aliases       int
	ctes          []relation // those in scope
}

func (g *generator) oneIn(n int) bool { return g.shape.IntN(n) == 0 }

// pick chooses among alternatives that are divided by |.
func (g *generator) pick(choices string) string { return choose(g, strings.Split(choices, "|")) }

// form writes one of the forms, and evaluates no other.
func (g *generator) form(forms ...func() string) string { return choose(g, forms)() }

func (g *generator) alias() string {
	g.aliases++
	return fmt.Sprint("t", g.aliases)
}

func (g *generator) refusable(sql string) string {
	g.offences = append(g.offences, sql)
	return sql
}

func (g *generator) someKinds(from []*kind) []*kind {
	kinds := make([]*kind, 1+g.shape.IntN(3))
	for i := range kinds {
		kinds[i] = choose(g, from)
	}
	return kinds
}

func choose[T any](g *generator, from []T) T { return from[g.shape.IntN(len(from))] }

func filter[T any](items []T, keep func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(items), func(item T) bool { return !keep(item) })
}

func list[T any](items []T, write func(T) string) string {
	parts := make([]string, len(items))
	for i, item := range items {
		parts[i] = write(item)
	}
	return strings.Join(parts, ", ")
}

func allSearchable(kinds []*kind) bool {
	return !slices.ContainsFunc(kinds, func(k *kind) bool { return !k.searchable })
}

func (g *generator) valueText(from []string) string { return from[g.values.IntN(len(from))] }

// constant writes a value in one of the ways that clients do.
func (g *generator) constant(k *kind, from []string) string {
	text := g.valueText(from)
	switch g.shape.IntN(8) {
	case 0:
		return "'" + text + "'"
	case 1:
		return "{{'" + text + "'}}::" + k.sqlType
	case 2:
		if k == number || k == salary || k == taxNo {
			return text
		}
		return k.sqlType + " '" + text + "'"
	}
	return "{{'" + text + "'}}"
}

func (g *generator) value(k *kind) string { return g.constant(k, k.values) }

func (g *generator) typedValue(k *kind) string {
	return fmt.Sprintf(g.pick("{{'%s'}}::%s|CAST('%s' AS %s)"), g.valueText(k.values), k.sqlType)
}

// sought is a value to compare with.
func (g *generator) sought(k *kind) string {
	return g.constant(k, slices.Concat(k.values, k.spellings))
}

func (g *generator) arrayValue(k *kind) string {
	element := func() string {
		return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(g.valueText(k.values)) + `"`
	}
	return "{{'{" + element() + "," + element() + g.pick("||,NULL") + "}'}}"
}
