package integration

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"pgseal/integration/internal/harness"
	"pgseal/internal/pgtemp"
	"pgseal/internal/pgtest"
)

// writers keep inserting through a proxy, reconnect when they must, and remember what was acknowledged.
type writers struct {
	t    *testing.T
	url  string
	stop func()

	lastID atomic.Int64
	mu     sync.Mutex
	acked  []int64
}

func secretOf(id int64) string { return fmt.Sprint("hush-", id) }

func startWriters(t *testing.T, proxy *harness.Proxy) *writers {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	w := &writers{t: t, url: proxy.URL("app"), stop: func() { cancel(); running.Wait() }}
	w.lastID.Store(100)
	t.Cleanup(w.stop)
	for _, mode := range []pgx.QueryExecMode{pgx.QueryExecModeCacheStatement, pgx.QueryExecModeExec, pgx.QueryExecModeSimpleProtocol} {
		running.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
				w.writeUntilFailure(ctx, mode)
			}
		})
	}
	w.progress()
	return w
}

func (w *writers) writeUntilFailure(ctx context.Context, mode pgx.QueryExecMode) {
	conn, err := pgx.Connect(ctx, w.url)
	if err != nil {
		return
	}
	defer func() { _ = conn.Close(ctx) }()
	for ; ; time.Sleep(time.Millisecond) {
		id := w.lastID.Add(1)
		if _, err := conn.Exec(ctx, "INSERT INTO people (id, ssn, notes) VALUES ($1, $2, $3)", mode, id, secretOf(id), secretOf(-id)); err != nil {
			return
		}
		w.mu.Lock()
		w.acked = append(w.acked, id)
		w.mu.Unlock()
	}
}

func (w *writers) count() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.acked)
}

// progress returns once more writes have been acknowledged.
func (w *writers) progress() {
	w.t.Helper()
	goal := w.count() + 100
	harness.Eventually(w.t, "writes are acknowledged", func() bool { return w.count() >= goal })
}

// check stops the writers, and finds every acknowledged row whole through its blind index.
func (w *writers) check() {
	w.t.Helper()
	w.progress()
	w.stop()
	var secrets []string
	for _, id := range w.acked {
		secrets = append(secrets, secretOf(id))
	}
	rows, _ := pgtest.Connect(w.t, w.url).Query(w.t.Context(), "SELECT id, ssn, notes FROM people WHERE ssn = ANY($1)", secrets)
	var id int64
	var ssn, notes string
	found, err := pgx.ForEachRow(rows, []any{&id, &ssn, &notes}, func() error {
		if ssn != secretOf(id) || notes != secretOf(-id) {
			return fmt.Errorf("row %d holds %q and %q", id, ssn, notes)
		}
		return nil
	})
	if err != nil || int(found.RowsAffected()) != len(w.acked) {
		w.t.Errorf("found %d of %d acknowledged rows: %v", found.RowsAffected(), len(w.acked), err)
	}
}

func TestFaultProxyKilled(t *testing.T) {
	env, proxy := startPeople(t, "")
	load := startWriters(t, proxy)
	for range 3 {
		proxy.Kill()
		proxy.Start()
		load.progress()
	}
	load.check()
	proxy.Stop()
	env.Run("audit", "verify")
}

func TestFaultServerRestarted(t *testing.T) {
	cluster := pgtest.NewCluster(t, pgtemp.Options{})
	env := harness.NewOn(t, cluster, peopleMap)
	env.Apply()
	proxy := env.Serve()
	idle := proxy.Connect("app")
	harness.Exec(t, idle, peopleTable)
	load := startWriters(t, proxy)
	if err := cluster.Halt(); err != nil {
		t.Fatal(err)
	}
	if _, err := idle.WaitForNotification(t.Context()); harness.SQLState(err) != "57P01" {
		t.Errorf("an open connection got %v", err)
	}
	if err := connectError(t, proxy.URL("app")); harness.SQLState(err) != "08006" {
		t.Errorf("a new connection got %v", err)
	}
	if err := cluster.Resume(); err != nil {
		t.Fatal(err)
	}
	load.check()
}

func TestFaultLinkCutInAResult(t *testing.T) {
	_, proxy := startPeople(t, "")
	load := startWriters(t, proxy)
	rows, _ := proxy.Connect("app").Query(t.Context(), "SELECT notes, generate_series(1, 1000000000) FROM people WHERE id = 1")
	for n := 0; rows.Next(); n++ {
		if got := string(rows.RawValues()[0]); got != "hush-one" {
			t.Fatalf("row %d is %q", n, got)
		}
		if n == 1000 {
			proxy.Tap.Cut()
		}
	}
	if harness.SQLState(rows.Err()) != "08006" {
		t.Errorf("the result ended with %v", rows.Err())
	}
	load.check()
}

func TestFaultLinkCutInACopy(t *testing.T) {
	env, proxy := startPeople(t, "")
	load, direct := startWriters(t, proxy), env.Direct("app")
	for name, cut := range map[string]func(*pgx.Conn){
		"to the server": func(*pgx.Conn) { proxy.Tap.Cut() },
		"to the client": func(conn *pgx.Conn) { _ = conn.PgConn().Conn().Close() },
	} {
		conn := proxy.Connect("app")
		source, sink := io.Pipe()
		failed := make(chan error, 1)
		go func() {
			_, err := conn.PgConn().CopyFrom(t.Context(), source, "COPY people (id, notes) FROM STDIN")
			failed <- errors.Join(err, source.Close())
		}()
		for id := 1; id <= 5000; id++ {
			_, _ = fmt.Fprintf(sink, "%d\thush-copied\n", -id)
		}
		_, _ = io.WriteString(sink, "-9999\thush-cut-sho")
		copying := func() bool {
			return harness.Value[bool](t, direct, "SELECT EXISTS (SELECT FROM pg_stat_progress_copy WHERE datname = current_database())")
		}
		harness.Eventually(t, "the COPY runs", copying)
		cut(conn)
		_ = sink.Close()
		if <-failed == nil {
			t.Errorf("cut %s: the COPY succeeded", name)
		}
		harness.Eventually(t, "the COPY has ended", func() bool { return !copying() })
		if kept := harness.Value[int](t, direct, "SELECT count(*) FROM people WHERE id < 0"); kept != 0 {
			t.Errorf("cut %s: %d rows of the COPY were kept", name, kept)
		}
	}
	load.check()
}

func TestFaultAClientThatNeverReads(t *testing.T) {
	_, proxy := startPeople(t, "")
	load := startWriters(t, proxy)
	conn := harness.Dial(t, proxy.URL("app")).Socket()
	burst := []byte(strings.Repeat(string(rawMessage('Q', "SELECT notes, repeat('x', 2000) FROM people WHERE id = 1\x00")), 1000))
	// The proxy must stop reading. The sockets' own buffers hold a few megabytes.
	for sent := 0; ; sent += len(burst) {
		if sent > 200<<20 {
			t.Fatal("the proxy keeps taking what it cannot answer")
		}
		_ = conn.SetWriteDeadline(time.Now().Add(time.Second))
		if _, err := conn.Write(burst); err != nil {
			break
		}
	}
	load.progress()
	_ = conn.Close()
	load.check()
	proxy.Stop()
}

func TestSIGTERMDrainsTransactions(t *testing.T) {
	_, proxy := startPeople(t, "")
	load := startWriters(t, proxy)
	idle, working := proxy.Connect("app"), proxy.Connect("app")
	harness.Exec(t, working, "BEGIN; UPDATE people SET notes = 'hush-before' WHERE id = 1")
	proxy.Signal(syscall.SIGTERM)
	if _, err := idle.WaitForNotification(t.Context()); harness.SQLState(err) != "57P01" {
		t.Errorf("an idle connection got %v", err)
	}
	if connectError(t, proxy.URL("app")) == nil {
		t.Error("a new connection was accepted")
	}
	harness.Exec(t, working, "UPDATE people SET notes = 'hush-after' WHERE id = 2")
	harness.Exec(t, working, "COMMIT")
	proxy.Succeed()

	proxy.Start()
	if got := harness.Column[string](t, proxy.Connect("app"), "SELECT notes FROM people WHERE id < 3 ORDER BY id"); fmt.Sprint(got) != "[hush-before hush-after]" {
		t.Errorf("the drained transaction left %v", got)
	}
	load.check()
}

func TestDrainEndsAtItsDeadline(t *testing.T) {
	env, proxy := startPeople(t, "limits: {drain_timeout: 1s}\n")
	stuck := proxy.Connect("app")
	harness.Exec(t, stuck, "BEGIN; DELETE FROM people")
	proxy.Stop()
	if _, err := stuck.WaitForNotification(t.Context()); harness.SQLState(err) != "57P01" {
		t.Errorf("got %v", err)
	}
	if rows := harness.Value[int](t, env.Direct("app"), "SELECT count(*) FROM people"); rows != 3 {
		t.Errorf("%d rows are left", rows)
	}
}
