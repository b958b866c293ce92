package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// In its simple mode pgbench fills variables in inside quotes. In its prepared mode they become parameters.
const (
	pickSSN   = "\\set ssn 900000000 + random(1, 100000)\n"
	pickRange = "\\set from random(1, 99000)\n\\set to :from + 999\n"
	pickRow   = "\\set n random(1, 90000000)\n\\set ssn 800000000 + :n\n\\set card 4000000000000000 + :n\n\\set email 100000000000000000 + :n\n"
	insert    = "INSERT INTO customers (name, email, ssn, card, city) VALUES "
)

// sample is the outcome of one run. COPY has no latencies.
type sample struct {
	perSecond float64
	p50, p99  time.Duration
}

type workload struct {
	name   string
	writes bool

	mode, script string
	tls          bool
	copy         func(context.Context, target) (sample, error)
}

var workloads = []workload{
	{name: "lookup, prepared", mode: "prepared", script: pickSSN + "SELECT * FROM customers WHERE ssn = :ssn"},
	{name: "lookup, literals", mode: "simple", script: pickSSN + "SELECT * FROM customers WHERE ssn = ':ssn'"},
	{name: "range of 1,000 rows", mode: "prepared", script: pickRange + "SELECT * FROM customers WHERE id BETWEEN :from AND :to"},
	{name: "range, literals", mode: "simple", script: pickRange + "SELECT * FROM customers WHERE id BETWEEN :from AND :to"},
	{name: "insert, prepared", mode: "prepared", writes: true, script: pickRow + insert + "('Ada', :email, :ssn, :card, 'Oslo')"},
	{name: "insert, literals", mode: "simple", writes: true, script: pickRow + insert + "('Ada', 'user:n@example.com', ':ssn', ':card', 'Oslo')"},
	{name: "no sealed column", mode: "prepared", script: "\\set id random(1, 100000)\nSELECT * FROM orders WHERE id = :id"},
	{name: "no sealed column, literals", mode: "simple", script: "\\set id random(1, 100000)\nSELECT * FROM orders WHERE id = :id"},
	{name: "lookup over TLS", mode: "prepared", tls: true, script: pickSSN + "SELECT * FROM customers WHERE ssn = :ssn"},
	{name: "COPY in (rows)", writes: true, copy: copyIn},
	{name: "COPY out (rows)", copy: copyOut},
}

// compare prints a table row for each workload. A ratio is taken within each
// round, so that a slow spell of the machine hits both of its sides.
func (r *rig) compare(ctx context.Context, o options) error {
	fmt.Printf("PostgreSQL %d, %d rounds of %s, 8 clients\n\n", r.server.Major, o.rounds, o.duration)
	fmt.Println("| Workload | PgBouncer, per s | Direct | pgseal (range) | PgBouncer p50 / p99 ms | pgseal p50 / p99 ms | pgseal RSS |")
	fmt.Println("| --- | --- | --- | --- | --- | --- | --- |")
	targets := []target{r.direct, r.pooled, r.sealed}
	for _, w := range workloads {
		if !o.only.MatchString(w.name) {
			continue
		}
		samples := map[target][]sample{}
		var direct, sealed []float64
		for round := range o.rounds {
			for i := range targets {
				t := targets[(i+round)%len(targets)]
				s, err := r.runOnce(ctx, w, t, o.duration)
				if err != nil {
					return fmt.Errorf("%s on %s: %w", w.name, t.name, err)
				}
				samples[t] = append(samples[t], s)
			}
			baseline := samples[r.pooled][round].perSecond
			direct = append(direct, samples[r.direct][round].perSecond/baseline)
			sealed = append(sealed, samples[r.sealed][round].perSecond/baseline)
		}
		fmt.Printf("| %s | %.0f | %.2f | **%.2f** (%.2f–%.2f) | %s | %s | %s |\n", w.name,
			medianOf(samples[r.pooled], func(s sample) float64 { return s.perSecond }),
			median(direct), median(sealed), slices.Min(sealed), slices.Max(sealed),
			latencies(samples[r.pooled]), latencies(samples[r.sealed]), megabytes(resident(r.proxy.Process.Pid)))
	}
	fmt.Printf("\nPgBouncer RSS: %s\n", megabytes(resident(r.bouncer.PID())))
	return nil
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

func medianOf(samples []sample, of func(sample) float64) float64 {
	var values []float64
	for _, s := range samples {
		values = append(values, of(s))
	}
	return median(values)
}

func latencies(samples []sample) string {
	if samples[0].p99 == 0 {
		return "–"
	}
	return fmt.Sprintf("%.2f / %.2f",
		medianOf(samples, func(s sample) float64 { return s.p50.Seconds() * 1000 }),
		medianOf(samples, func(s sample) float64 { return s.p99.Seconds() * 1000 }))
}

func (r *rig) runOnce(ctx context.Context, w workload, t target, duration time.Duration) (s sample, err error) {
	if w.copy != nil {
		s, err = w.copy(ctx, t)
	} else {
		s, err = r.pgbench(ctx, w, t, duration)
	}
	if err == nil && w.writes {
		err = r.reset(ctx, t)
	}
	return s, err
}

var tpsLine = regexp.MustCompile(`tps = ([0-9.]+) \(without`)

func (r *rig) pgbench(ctx context.Context, w workload, t target, duration time.Duration) (s sample, err error) {
	script, logPrefix := filepath.Join(r.dir, "script.sql"), filepath.Join(r.dir, "latency")
	if err := os.WriteFile(script, []byte(w.script+";\n"), 0o600); err != nil {
		return s, err
	}
	url := t.url()
	if w.tls {
		url = strings.Replace(url, "sslmode=disable", "sslmode=require", 1)
	}
	out, err := output(exec.CommandContext(ctx, r.server.Bin("pgbench"), "-n", "-c8", "-j2", "-M", w.mode, "-f", script,
		"-T", strconv.Itoa(int(duration.Seconds())), "--log", "--log-prefix", logPrefix, "--sampling-rate", "0.2", url))
	if err != nil {
		return s, err
	}
	match := tpsLine.FindStringSubmatch(out)
	if match == nil {
		return s, fmt.Errorf("pgbench printed no rate:\n%s", out)
	}
	if s.perSecond, err = strconv.ParseFloat(match[1], 64); err != nil {
		return s, err
	}
	s.p50, s.p99, err = readLatencies(logPrefix)
	return s, err
}

// readLatencies consumes pgbench's logs, whose third field is a transaction's time in microseconds.
func readLatencies(prefix string) (p50, p99 time.Duration, err error) {
	logs, _ := filepath.Glob(prefix + ".*")
	var times []time.Duration
	for _, log := range logs {
		text, err := os.ReadFile(log)
		if err != nil {
			return 0, 0, err
		}
		for line := range strings.Lines(string(text)) {
			var client, transaction, micros int64
			if _, err := fmt.Sscan(line, &client, &transaction, &micros); err != nil {
				return 0, 0, fmt.Errorf("pgbench logged %q: %w", line, err)
			}
			times = append(times, time.Duration(micros)*time.Microsecond)
		}
		_ = os.Remove(log)
	}
	if len(times) == 0 {
		return 0, 0, fmt.Errorf("pgbench logged no transaction")
	}
	slices.Sort(times)
	return times[len(times)/2], times[len(times)*99/100], nil
}

var customerRows = sync.OnceValue(func() (rows []byte) {
	for n := 1; n <= tableRows; n++ {
		rows = fmt.Appendf(rows, "Customer %d\tuser%[1]d@example.com\t%d\t%d\tOslo\n", n, 900_000_000+n, 4_000_000_000_000_000+n)
	}
	return rows
})

func copyIn(ctx context.Context, t target) (sample, error) {
	rows := customerRows()
	return timeCopy(ctx, t, func(conn *pgconn.PgConn) (pgconn.CommandTag, error) {
		return conn.CopyFrom(ctx, bytes.NewReader(rows), "COPY customers (name, email, ssn, card, city) FROM STDIN")
	})
}

func copyOut(ctx context.Context, t target) (sample, error) {
	return timeCopy(ctx, t, func(conn *pgconn.PgConn) (pgconn.CommandTag, error) {
		return conn.CopyTo(ctx, io.Discard, "COPY customers TO STDOUT")
	})
}

func timeCopy(ctx context.Context, t target, run func(*pgconn.PgConn) (pgconn.CommandTag, error)) (sample, error) {
	conn, err := pgconn.Connect(ctx, t.url())
	if err != nil {
		return sample{}, err
	}
	defer func() { _ = conn.Close(ctx) }()
	start := time.Now()
	tag, err := run(conn)
	return sample{perSecond: float64(tag.RowsAffected()) / time.Since(start).Seconds()}, err
}
