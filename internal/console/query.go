package console

import (
	"cmp"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"pgseal/audit"
)

const (
	minute = 60
	hour   = 60 * minute
	day    = 24 * hour

	maxRows    = 100
	maxChoices = 200
)

// period is a choice of how far back to look.
type period struct {
	Name, Label string
	step, steps int64 // of the plot; a zero step stretches to the oldest record
}

var periods = []period{
	{"1h", "Last hour", minute, 60},
	{"24h", "Last 24 hours", hour, 24},
	{"7d", "Last 7 days", 4 * hour, 42},
	{"30d", "Last 30 days", day, 30},
	{"all", "All time", 0, 48},
}

// start returns the beginning of the plot's first step. Its last step holds now.
func (p period) start(now time.Time) int64 { return (now.Unix()/p.step + 1 - p.steps) * p.step }

// choosePeriod defaults to the shortest that shows everything, up to 30 days.
func choosePeriod(name string, oldest int64, now time.Time) period {
	i := slices.IndexFunc(periods, func(p period) bool { return p.Name == name })
	if i < 0 {
		i = slices.IndexFunc(periods, func(p period) bool { return p.Name == "30d" || p.start(now) <= oldest })
	}
	p := periods[i]
	if p.step == 0 {
		p.step = ((now.Unix()-oldest)/day/(p.steps-1) + 1) * day
	}
	return p
}

// filter is the form above a list. Empty fields match everything.
type filter struct {
	Period, Role, Column, Outcome, Text string
}

func parseFilter(q url.Values) filter {
	return filter{q.Get("period"), q.Get("role"), q.Get("column"), q.Get("outcome"), strings.TrimSpace(q.Get("q"))}
}

// Narrowed reports whether anything but the period is set.
func (f filter) Narrowed() bool { return f != filter{Period: f.Period} }

func (f filter) matches(r *audit.Record) bool {
	return (f.Role == "" || f.Role == r.Role) &&
		(f.Column == "" || slices.Contains(r.Columns, f.Column)) &&
		(f.Outcome == "" || f.Outcome == r.Outcome) &&
		(f.Text == "" || strings.Contains(strings.ToLower(r.Statement+"\n"+r.Rule+"\n"+r.Message+"\n"+r.Purpose+"\n"+r.Actor), strings.ToLower(f.Text)))
}

// row is a group as counted over a period. Its record is the group's latest.
type row struct {
	audit.Record
	ID            string
	Folded        bool
	Count, Volume int64 // of records, and of the rows that they report
}

// listing is the answer to a filter. It shares nothing mutable with the tally.
type listing struct {
	Filter         filter
	Period         period
	Roles, Columns []string // to choose from
	Rows           []row    // the largest
	Plot           plot

	Count, Volume, Groups, RoleCount int64
	Earlier                          bool // some match is older than the period
}

func (t *tally) list(f filter, now time.Time) *listing {
	roles, columns := map[string]bool{f.Role: true}, map[string]bool{f.Column: true}
	var matching []*group
	for _, g := range t.groups {
		r := g.latest()
		roles[r.Role] = true
		for _, column := range r.Columns {
			columns[column] = true
		}
		if f.matches(r) {
			matching = append(matching, g)
		}
	}
	l := summarize(matching, f, now)
	l.Roles, l.Columns = choices(roles, f.Role), choices(columns, f.Column)
	return l
}

func choices(set map[string]bool, chosen string) []string {
	delete(set, "")
	list := slices.Sorted(maps.Keys(set))
	list = list[:min(len(list), maxChoices)]
	if chosen != "" && !slices.Contains(list, chosen) {
		list = append(list, chosen)
	}
	return list
}

func summarize(groups []*group, f filter, now time.Time) *listing {
	oldest := now.Unix()
	for _, g := range groups {
		oldest = min(oldest, g.buckets[0].start)
	}
	l := &listing{Filter: f, Period: choosePeriod(f.Period, oldest, now)}
	start, steps := l.Period.start(now), make([]step, l.Period.steps)
	l.Earlier = oldest < start

	type counted struct {
		*group
		count, rows int64
	}
	var found []counted
	roles := map[string]bool{}
	for _, g := range groups {
		c := counted{group: g}
		for _, b := range g.buckets {
			if b.start >= start {
				c.count, c.rows = c.count+b.count, c.rows+b.rows
				// A clock that was ahead puts a record in the last step.
				steps[min((b.start-start)/l.Period.step, l.Period.steps-1)].add(g.latest().Outcome, b.count)
			}
		}
		if c.count > 0 {
			found, roles[g.latest().Role] = append(found, c), true
			l.Count, l.Volume = l.Count+c.count, l.Volume+c.rows
		}
	}
	delete(roles, "")
	l.Groups, l.RoleCount, l.Plot = int64(len(found)), int64(len(roles)), draw(steps, start, l.Period.step)

	slices.SortFunc(found, func(a, b counted) int {
		return cmp.Or(cmp.Compare(b.count, a.count), cmp.Compare(b.latest().Seq, a.latest().Seq))
	})
	for _, c := range found[:min(len(found), maxRows)] {
		l.Rows = append(l.Rows, c.row(c.count, c.rows))
	}
	return l
}

func (g *group) row(count, rows int64) row {
	return row{Record: *g.latest(), ID: g.id(), Folded: g.detail != exact, Count: count, Volume: rows}
}
