package console

import (
	"fmt"
	"runtime"
	"testing"
	"time"

	"pgregory.net/rapid"

	"pgseal/audit"
	"pgseal/internal/cputime"
)

func TestShape(t *testing.T) {
	for statement, want := range map[string]string{
		"a IN (?, ?, ?) AND b IN ($1,$2)": "a IN (?, …) AND b IN ($1, …)",
		"VALUES (?, ?), (?, ?), (?, ?)":   "VALUES (?, …), …",
		"VALUES (?), (?)":                 "VALUES (?), …",
		"SELECT ?, ?, f(a), g(?) FROM t":  "SELECT ?, ?, f(a), g(?) FROM t",
	} {
		if got := shape(statement); got != want {
			t.Errorf("%s: got %s", statement, got)
		}
	}
}

// However records are folded and their buckets merged, each period counts exactly those that fall in it.
func TestCountsSurviveFoldingAndAging(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		tally := newIndex().denials
		tally.budget = 32 << 10
		now := time.Date(2026, 3, 4, 5, 6, 7, 0, time.UTC)
		var times []int64
		for seq := range uint64(rapid.IntRange(1, 200).Draw(t, "records")) {
			now = now.Add(time.Duration(rapid.Int64Range(0, day).Draw(t, "pause")) * time.Second)
			e := denied(fmt.Sprint(rapid.IntRange(0, 50).Draw(t, "role")), fmt.Sprint(rapid.IntRange(0, 3).Draw(t, "statement")))
			e.Time = now.Add(-time.Duration(rapid.Int64Range(-minute, 20*day).Draw(t, "age")) * time.Second)
			times = append(times, e.Time.Unix())
			tally.add(&audit.Record{Seq: seq, Event: e}, 400, now)
			if tally.bytes > tally.budget {
				t.Fatalf("the tally holds %d bytes", tally.bytes)
			}
		}
		for _, p := range periods {
			l := tally.list(filter{Period: p.Name}, now)
			var want, plotted int64
			for _, unix := range times {
				if p.Name == "all" || unix >= p.start(now) {
					want++
				}
			}
			for _, b := range l.Plot.Bars {
				plotted += b.Count
			}
			if l.Count != want || plotted != want {
				t.Fatalf("%s: counted %d and plotted %d of %d", p.Name, l.Count, plotted, want)
			}
		}
	})
}

func TestNoisyRoleDoesNotHideAQuietOne(t *testing.T) {
	tally, now := newIndex().reveals, time.Now()
	tally.budget = 32 << 10
	for seq := range uint64(1000) {
		e := revealed("app", fmt.Sprint("request ", seq), 1)
		if e.Time = now; seq == 0 {
			e.Role = "compliance"
		}
		tally.add(&audit.Record{Seq: seq, Event: e}, 400, now)
	}
	quiet, noisy := tally.list(filter{Role: "compliance"}, now), tally.list(filter{Role: "app"}, now)
	if quiet.Rows[0].Purpose != "request 0" || noisy.Count != 999 || !noisy.Rows[0].Folded {
		t.Errorf("got %+v and %d of app's", quiet.Rows, noisy.Count)
	}
}

// BenchmarkMillion reads a month's log, one refusal in ten. In "distinct" no two records share a group.
func BenchmarkMillion(b *testing.B) {
	const records = 1_000_000
	for name, groups := range map[string]int{"typical": 500, "distinct": records} {
		s, start := newSite(b), time.Now().AddDate(0, 0, -30)
		b.Run(name, func(b *testing.B) {
			s.write(records, func(i int) audit.Event {
				e := revealed("app", fmt.Sprint("case ", i%groups), 1)
				if e.Statement = "SELECT id, name, email, ssn FROM customers WHERE id = ?"; i%10 == 0 {
					e = denied("support", fmt.Sprintf("SELECT c%d FROM customers WHERE ssn IN (?, ?)", i%groups))
				}
				e.Time, e.Address = start.Add(30*24*time.Hour/records*time.Duration(i)), "10.1.2.3:51234"
				return e
			})
			b.Run("first page", func(b *testing.B) {
				before := liveBytes()
				defer cputime.Measure(b)()
				for b.Loop() {
					s.Console = New(s.options)
					s.patience = time.Hour
					s.page("/")
				}
				b.ReportMetric((liveBytes()-before)/1e6, "MB-kept")
			})
			for _, page := range []string{"?q=customers", "reveals", "integrity"} {
				b.Run(page, func(b *testing.B) {
					defer cputime.Measure(b)()
					for b.Loop() {
						s.page("/" + page)
					}
				})
			}
		})
	}
}

func liveBytes() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}
