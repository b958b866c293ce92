package proxy

import (
	"slices"
	"sync"
	"sync/atomic"

	"pgseal/internal/config"
	"pgseal/internal/lexer"
	"pgseal/internal/plan"
)

// planned is a plan for one profile, with what the proxy derives from it. Sessions share it.
type planned struct {
	plan *plan.Plan
	text string // the statement without its literals

	columns, searched, written []string
	reads, reveals             bool
	narrows                    bool // fetches some ciphertext alone
	repeatable                 bool
	bulky                      atomic.Bool // its last result had many rows
	latestShape                atomic.Pointer[shape]
	askBackend                 bool // there is no plan: the shared catalog cannot settle a name
}

// parses stands in the cache for a shape that is known only to be valid SQL.
var parses = &planned{plan: &plan.Plan{}}

func newPlanned(p *plan.Plan, text string, grants func(*config.Column) config.Grants) *planned {
	made := &planned{plan: p, text: text}
	for _, use := range p.Uses {
		made.columns = withName(made.columns, use.Column.Name)
		if use.Search {
			made.searched = withName(made.searched, use.Column.Name)
		}
		if use.Write {
			made.written = withName(made.written, use.Column.Name)
		}
		made.reads = made.reads || use.Read
		made.reveals = made.reveals || use.Read && grants(use.Column)&config.GrantReveal != 0
	}
	made.narrows = slices.ContainsFunc(p.Results, func(r plan.Result) bool { return r.Member != "" })
	return made
}

func withName(names []string, name string) []string {
	if slices.Contains(names, name) {
		return names
	}
	return append(names, name)
}

func (p *planned) rewrites() bool { return p != nil && len(p.plan.Parts) > 0 }

// refine corrects the lexer's guess at whether a statement writes.
func (p *planned) refine(t traits) traits {
	if p != nil && p.plan.Writes {
		return t | mayWrite
	}
	if p != nil && p.reads && !t.any(changesCatalog) {
		return t &^ mayWrite
	}
	return t
}

// redacted returns the statement for the audit log.
func (p *planned) redacted() string {
	if p == nil {
		return ""
	}
	return p.text
}

func (p *planned) fits(st *lexer.Statement) bool {
	for _, pin := range p.plan.Pinned {
		if literal := st.Literals[pin.Literal]; string(st.SQL[literal.Start:literal.End]) != pin.Text {
			return false
		}
	}
	return true
}

// size estimates the bytes that the plan keeps alive.
func (p *planned) size() int {
	const perPlan, perValue, perResult = 1000, 150, 250
	size := perPlan + len(p.text) + perValue*(len(p.plan.Parts)+len(p.plan.Params)) + perResult*len(p.plan.Results)
	for _, part := range p.plan.Parts {
		size += len(part.SQL)
	}
	for _, pin := range p.plan.Pinned {
		size += perResult + len(pin.Text)
	}
	return size
}

const (
	planCacheBytes = 8 << 20 // in each of the two halves
	// maxVariants bounds the plans of one shape that differ in their pinned literals.
	maxVariants = 8
)

// planCache holds the plans of one State. New and reused plans go into the
// young half; when that is full the old half is dropped.
type planCache struct {
	mu         sync.Mutex
	generation uint64
	young, old map[string][]*planned
	size       int // of young
}

func (c *planCache) get(generation uint64, key []byte, st *lexer.Statement) *planned {
	c.mu.Lock()
	defer c.mu.Unlock()
	if generation != c.generation {
		return nil
	}
	for _, p := range c.young[string(key)] {
		if p.fits(st) {
			return p
		}
	}
	for _, p := range c.old[string(key)] {
		if p.fits(st) {
			c.add(key, p)
			return p
		}
	}
	return nil
}

func (c *planCache) put(generation uint64, key []byte, p *planned) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if generation > c.generation {
		c.generation, c.young, c.old, c.size = generation, nil, nil, 0
	}
	if generation == c.generation {
		c.add(key, p)
	}
}

func (c *planCache) add(key []byte, p *planned) {
	size := len(key) + p.size()
	if size > planCacheBytes {
		return
	}
	if c.young == nil || c.size+size > planCacheBytes {
		c.young, c.old, c.size = map[string][]*planned{}, c.young, 0
	}
	variants := c.young[string(key)]
	if len(variants) == maxVariants {
		c.size -= len(key) + variants[0].size()
		variants = slices.Delete(variants, 0, 1)
	}
	c.young[string(key)] = append(variants, p)
	c.size += size
}
