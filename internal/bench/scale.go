package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// resident returns a process's resident memory in bytes, or 0 if ps cannot tell.
func resident(pid int) int {
	out, _ := exec.Command("ps", "-o", "rss=", "-p", strconv.Itoa(pid)).Output()
	kilobytes, _ := strconv.Atoi(strings.TrimSpace(string(out)))
	return kilobytes << 10
}

func megabytes(bytes int) string { return fmt.Sprintf("%.0f MB", float64(bytes)/1e6) }

// measureScale shows how memory and time grow. Each measurement gets a fresh proxy and one connection to it.
func (r *rig) measureScale(ctx context.Context, o options) error {
	fmt.Println()
	for _, m := range []struct {
		name    string
		measure func(context.Context, *pgconn.PgConn) (string, error)
	}{
		{"memory, idle", r.idleMemory},
		{"memory, idle connections", r.connectionMemory},
		{"memory, streaming", r.streamingMemory},
		{"memory, distinct statements", r.statementMemory},
		{"time, IN list", timeInList},
		{"time, VALUES list", timeValuesList},
	} {
		if !o.only.MatchString(m.name) {
			continue
		}
		if err := r.restartProxy(ctx); err != nil {
			return err
		}
		conn, err := pgconn.Connect(ctx, r.sealed.url())
		if err != nil {
			return err
		}
		result, err := m.measure(ctx, conn)
		_ = conn.Close(ctx)
		if err != nil {
			return fmt.Errorf("%s: %w", m.name, err)
		}
		fmt.Printf("- %s: %s\n", m.name, result)
	}
	return nil
}

const oneLookup = "SELECT * FROM customers WHERE ssn = '900000001'"

func (r *rig) idleMemory(ctx context.Context, conn *pgconn.PgConn) (string, error) {
	err := conn.Exec(ctx, oneLookup).Close()
	time.Sleep(5 * time.Second)
	result := megabytes(resident(r.proxy.Process.Pid))
	// Linux tells the process's own memory from the pages of its binary.
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", r.proxy.Process.Pid))
	if _, rest, found := strings.Cut(string(status), "RssAnon:"); found {
		kilobytes, _ := strconv.Atoi(strings.Fields(rest)[0])
		result += ", of which " + megabytes(kilobytes<<10) + " is private"
	}
	return result, err
}

func (r *rig) connectionMemory(ctx context.Context, first *pgconn.PgConn) (string, error) {
	const count = 1000
	if err := first.Exec(ctx, oneLookup).Close(); err != nil {
		return "", err
	}
	before := resident(r.proxy.Process.Pid)
	for range count {
		conn, err := pgconn.Connect(ctx, r.sealed.url())
		if err != nil {
			return "", err
		}
		defer func() { _ = conn.Close(ctx) }()
		if err := conn.Exec(ctx, oneLookup+"; SELECT * FROM customers LIMIT 1000").Close(); err != nil {
			return "", err
		}
	}
	return fmt.Sprintf("%d KB for each of %d that have read 1,000 rows", (resident(r.proxy.Process.Pid)-before)/count/1000, count), nil
}

func (r *rig) streamingMemory(ctx context.Context, conn *pgconn.PgConn) (string, error) {
	rows, peak := 0, 0
	result := conn.ExecParams(ctx, "SELECT c.* FROM customers c, generate_series(1, 100)", nil, nil, nil, nil)
	for result.NextRow() {
		if rows++; rows%250_000 == 0 {
			time.Sleep(250 * time.Millisecond)
			peak = max(peak, resident(r.proxy.Process.Pid))
		}
	}
	_, err := result.Close()
	return fmt.Sprintf("at most %s over %d rows to a client that pauses", megabytes(peak), rows), err
}

func (r *rig) statementMemory(ctx context.Context, conn *pgconn.PgConn) (string, error) {
	var sizes []string
	for n := 1; n <= 1_000_000; n++ {
		if err := conn.Exec(ctx, fmt.Sprintf("SELECT email AS e%d FROM customers WHERE ssn = '900000001'", n)).Close(); err != nil {
			return "", err
		}
		if n%200_000 == 0 {
			sizes = append(sizes, megabytes(resident(r.proxy.Process.Pid)))
		}
	}
	return strings.Join(sizes, ", ") + " after each 200,000 of a million", nil
}

func timeInList(ctx context.Context, conn *pgconn.PgConn) (string, error) {
	return timeLists(ctx, conn, "SELECT count(*) FROM customers WHERE ssn IN (%s)", "'%d'")
}

func timeValuesList(ctx context.Context, conn *pgconn.PgConn) (string, error) {
	return timeLists(ctx, conn, "INSERT INTO customers (name, ssn) VALUES %s", "('Ada', '%d')")
}

// timeLists times statements of a new shape, so the parser's share is included.
func timeLists(ctx context.Context, conn *pgconn.PgConn, statement, item string) (string, error) {
	if err := conn.Exec(ctx, "BEGIN").Close(); err != nil {
		return "", err
	}
	var results []string
	for _, size := range []int{5_000, 15_000, 50_000} {
		var times []float64
		for extra := range 3 {
			items := make([]string, size+extra)
			for i := range items {
				items[i] = fmt.Sprintf(item, 900_000_000+i)
			}
			sql := fmt.Sprintf(statement, strings.Join(items, ", "))
			start := time.Now()
			if err := conn.Exec(ctx, sql).Close(); err != nil {
				return "", err
			}
			times = append(times, time.Since(start).Seconds()*1e6/float64(len(items)))
		}
		results = append(results, fmt.Sprintf("%.0f µs an item at %d", median(times), size))
	}
	return strings.Join(results, ", "), nil
}
