package console

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"
	"time"
	"unsafe"

	"pgseal/audit"
)

const tallyBytes = 8 << 20

// tally counts records in groups, in bounded memory. Clients choose their own
// statements and purposes, so when it is full some groups fold
// into coarser ones: detail is lost, but no count.
type tally struct {
	groups  map[string]*group
	samples int // records kept for each group
	keyOf   func([]byte, *audit.Event) []byte
	budget  int
	bytes   int
	key     []byte
}

// How much a group still knows of its records.
const (
	exact     = iota
	byRole    // the outcome, role and columns
	byOutcome // there are only a few of these, so they stay
)

type group struct {
	key     string
	detail  int
	recent  []sample // oldest first, never empty
	buckets []bucket // in order of time
	bytes   int      // as last counted in the tally
}

type sample struct {
	audit.Record
	lineBytes int // its strings keep the whole line alive
}

// bucket covers a minute, or an hour or a day once no plot needs it finer.
type bucket struct {
	start       int64 // Unix time
	count, rows int64
}

func newTally(samples int, keyOf func([]byte, *audit.Event) []byte) *tally {
	return &tally{groups: map[string]*group{}, samples: samples, keyOf: keyOf, budget: tallyBytes}
}

func (t *tally) add(r *audit.Record, lineBytes int, now time.Time) {
	g := t.find(&r.Event, exact)
	if len(g.recent) == t.samples {
		g.recent = slices.Delete(g.recent, 0, 1)
	}
	g.recent = append(g.recent, sample{*r, lineBytes})
	g.count(bucket{r.Time.Unix(), 1, r.Rows}, now)
	t.weigh(g)
	if t.bytes > t.budget {
		t.shrink(now)
	}
}

func (t *tally) find(e *audit.Event, detail int) *group {
	t.key = t.keyOf(append(t.key[:0], byte(detail)), e)
	g := t.groups[string(t.key)]
	if g == nil {
		g = &group{key: string(t.key), detail: detail}
		t.groups[g.key] = g
	}
	return g
}

func (t *tally) weigh(g *group) {
	const overhead = 256 // the group, its map entry and its records' lists
	t.bytes -= g.bytes
	g.bytes = overhead + len(g.key) + cap(g.buckets)*int(unsafe.Sizeof(bucket{})) + cap(g.recent)*int(unsafe.Sizeof(sample{}))
	for i := range g.recent {
		g.bytes += g.recent[i].lineBytes
	}
	t.bytes += g.bytes
}

// shrink frees a quarter of the budget, so that it runs seldom.
func (t *tally) shrink(now time.Time) {
	for range byOutcome {
		for _, g := range t.leastWanted() {
			if t.bytes <= t.budget/4*3 {
				return
			}
			if g.detail < byOutcome {
				t.fold(g, now)
			}
		}
	}
}

// leastWanted puts the oldest groups of the busiest roles first, so that one
// noisy role cannot push another's records out of sight.
func (t *tally) leastWanted() []*group {
	type ranked struct {
		*group
		seq   uint64
		newer int // exact groups of the same role
	}
	list := make([]ranked, 0, len(t.groups))
	for _, g := range t.groups {
		list = append(list, ranked{group: g, seq: g.latest().Seq})
	}
	slices.SortFunc(list, func(a, b ranked) int { return cmp.Compare(b.seq, a.seq) })
	seen := map[string]int{}
	for i, r := range list {
		if role := r.latest().Role; r.detail == exact {
			list[i].newer = seen[role]
			seen[role]++
		}
	}
	slices.SortFunc(list, func(a, b ranked) int { return cmp.Or(cmp.Compare(b.newer, a.newer), cmp.Compare(a.seq, b.seq)) })
	groups := make([]*group, len(list))
	for i, r := range list {
		groups[i] = r.group
	}
	return groups
}

func (t *tally) fold(g *group, now time.Time) {
	delete(t.groups, g.key)
	t.bytes -= g.bytes

	last := g.latest()
	coarse := sample{Record: audit.Record{Seq: last.Seq, Event: audit.Event{Time: last.Time, Outcome: strings.Clone(last.Outcome)}}}
	if g.detail == exact {
		coarse.Role, coarse.Columns, coarse.lineBytes = last.Role, last.Columns, g.recent[len(g.recent)-1].lineBytes
	}
	into := t.find(&coarse.Event, g.detail+1)
	if len(into.recent) == 0 || into.latest().Seq < coarse.Seq {
		into.recent = append(into.recent[:0], coarse)
	}
	for _, b := range g.buckets {
		into.count(b, now)
	}
	t.weigh(into)
}

func (g *group) latest() *audit.Record { return &g.recent[len(g.recent)-1].Record }

// id names the group in a link that outlives a restart.
func (g *group) id() string {
	sum := sha256.Sum256([]byte(g.key))
	return hex.EncodeToString(sum[:10])
}

func (g *group) count(b bucket, now time.Time) {
	b.start = bucketStart(b.start, now)
	search := func(have bucket, start int64) int { return cmp.Compare(have.start, start) }
	i, found := slices.BinarySearchFunc(g.buckets, b.start, search)
	if found {
		g.buckets[i].count += b.count
		g.buckets[i].rows += b.rows
		return
	}
	grows := len(g.buckets) == cap(g.buckets)
	g.buckets = slices.Insert(g.buckets, i, b)
	if grows {
		g.coarsen(now)
	}
}

// coarsen merges the buckets that have aged since they were made.
func (g *group) coarsen(now time.Time) {
	merged := g.buckets[:0]
	for _, b := range g.buckets {
		b.start = bucketStart(b.start, now)
		if last := len(merged) - 1; last >= 0 && merged[last].start >= b.start {
			merged[last].count += b.count
			merged[last].rows += b.rows
		} else {
			merged = append(merged, b)
		}
	}
	g.buckets = merged
}

// bucketStart keeps a margin of a whole step beyond the longest period that needs each resolution.
func bucketStart(unix int64, now time.Time) int64 {
	switch age := now.Unix() - unix; {
	case age > 9*day:
		return unix - unix%day
	case age > 3*hour:
		return unix - unix%hour
	}
	return unix - unix%minute
}
