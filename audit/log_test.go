package audit

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"pgseal/internal/cputime"
)

var testKey = bytes.Repeat([]byte{7}, 32)

const childVariable = "PGSEAL_TEST_AUDIT_CHILD"

func TestMain(m *testing.M) {
	if path := os.Getenv(childVariable); path != "" {
		if err := appendAsChild(path); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		return
	}
	goleak.VerifyTestMain(m)
}

func appendAsChild(path string) error {
	l, err := Open(Options{Path: path, Key: testKey, RotateBytes: 4096})
	for i := 0; i < 50 && err == nil; i++ {
		err = l.RecordSync(&Event{Kind: "key", Rows: int64(i)})
	}
	if err != nil {
		return err
	}
	return l.Close()
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
	}
}

// fixture is a log and the checkpoint that a database would hold for it.
type fixture struct {
	t           *testing.T
	path        string
	rotateBytes int64
	saved       []Checkpoint
}

func newFixture(t *testing.T) *fixture {
	return &fixture{t: t, path: filepath.Join(t.TempDir(), "audit.jsonl")}
}

func (f *fixture) open() *Log {
	f.t.Helper()
	l, err := Open(Options{Path: f.path, Key: testKey, RotateBytes: f.rotateBytes, Checkpoints: f.saved,
		SaveCheckpoint: func(c Checkpoint) error {
			f.saved = []Checkpoint{c}
			return nil
		}})
	must(f.t, err)
	return l
}

// write adds n records in one run of a process.
func (f *fixture) write(n int) {
	f.t.Helper()
	l := f.open()
	for range n {
		must(f.t, l.RecordSync(&Event{Kind: "statement", Outcome: "ok", Role: "support"}))
	}
	must(f.t, l.Close())
}

func (f *fixture) verify(since time.Time) *Report {
	f.t.Helper()
	o := VerifyOptions{Path: f.path, Key: testKey, Checkpoints: f.saved, Since: since}
	for _, c := range f.saved {
		o.Expected = append(o.Expected, c.Chain)
	}
	report, err := Verify(f.t.Context(), o)
	must(f.t, err)
	return report
}

func (f *fixture) wantIntact(records uint64) *Report {
	f.t.Helper()
	report := f.verify(time.Time{})
	if len(report.Problems) > 0 || report.Records != records || report.Last != records {
		f.t.Fatalf("want %d intact records, got %+v", records, report)
	}
	return report
}

func (f *fixture) read(r *Reader) (records []Record) {
	f.t.Helper()
	r.Path, r.Key = f.path, testKey
	must(f.t, r.Read(f.t.Context(), func(rec *Record, _ []byte) error {
		records = append(records, *rec)
		return nil
	}))
	return records
}

func (f *fixture) lines() []string {
	data, err := os.ReadFile(f.path)
	must(f.t, err)
	return strings.SplitAfter(string(data), "\n")[:bytes.Count(data, []byte("\n"))]
}

func (f *fixture) setLines(lines []string) {
	must(f.t, os.WriteFile(f.path, []byte(strings.Join(lines, "")), 0o600))
}

func TestChainContinuesAcrossRestartsAndRotation(t *testing.T) {
	f := newFixture(t)
	f.rotateBytes = 600
	f.write(1)
	must(t, os.Chmod(f.path, 0o640))
	for range 4 {
		f.write(5)
	}
	if report := f.wantIntact(21); report.Files != 7 || report.Checkpoint != 21 {
		t.Errorf("want 7 files and a checkpoint at 21, got %+v", report)
	}
	info, err := os.Stat(f.path)
	must(t, err)
	if info.Mode().Perm() != 0o640 {
		t.Errorf("rotation changed the mode to %v", info.Mode())
	}

	// A crash just after a rotation leaves no live file.
	must(t, os.Rename(f.path, rotatedPath(f.path, 21)))
	f.wantIntact(21)
	f.write(1)
	f.wantIntact(22)
}

func TestRecordReachesTheDiskUnprompted(t *testing.T) {
	f := newFixture(t)
	l := f.open()
	for want := 1; want <= 2; want++ {
		e := &Event{Kind: "statement", Columns: []string{"customers.ssn"}}
		l.Record(e)
		e.Columns[0] = "reused"
		eventually(t, "the record is written", func() bool { return len(f.lines()) == want })
	}
	must(t, l.Close())
	if got := f.read(&Reader{})[1]; got.Columns[0] != "customers.ssn" || time.Since(got.Time) > time.Hour {
		t.Errorf("got %+v", got)
	}
	if l.RecordSync(&Event{}) == nil || l.Err() == nil {
		t.Error("a closed log accepted a record")
	}
	must(t, l.Close())
}

func TestConcurrentWritersKeepTheirOrder(t *testing.T) {
	f := newFixture(t)
	f.rotateBytes = 64 << 10
	l := f.open()
	var writers sync.WaitGroup
	for w := range 8 {
		writers.Go(func() {
			for i := range int64(2000) {
				e := &Event{Role: fmt.Sprint(w), Rows: i}
				if i%100 != 0 {
					l.Record(e)
				} else if err := l.RecordSync(e); err != nil {
					t.Error(err)
				}
			}
		})
	}
	writers.Wait()
	must(t, l.Close())
	f.wantIntact(16000)
	next := map[string]int64{}
	for _, r := range f.read(&Reader{}) {
		if r.Rows != next[r.Role] {
			t.Fatalf("writer %s: got event %d, want %d", r.Role, r.Rows, next[r.Role])
		}
		next[r.Role]++
	}
}

func TestProcessesShareOneChain(t *testing.T) {
	f := newFixture(t)
	f.write(1)
	var children sync.WaitGroup
	for range 4 {
		children.Go(func() {
			child := exec.Command(os.Args[0])
			child.Env = append(os.Environ(), childVariable+"="+f.path)
			if out, err := child.CombinedOutput(); err != nil {
				t.Errorf("%v: %s", err, out)
			}
		})
	}
	var follower Reader
	seen := 0
	eventually(t, "a reader has followed every record", func() bool {
		for _, r := range f.read(&follower) {
			if seen++; r.Seq != uint64(seen) {
				t.Fatalf("the reader got record %d, want %d", r.Seq, seen)
			}
		}
		if report := f.verify(time.Time{}); len(report.Problems)+len(report.Notes) > 0 {
			t.Fatalf("while writers run: %+v", report)
		}
		return seen == 201
	})
	children.Wait()
	f.wantIntact(201)
}

func TestCheckpointIsRetried(t *testing.T) {
	results, saved := make(chan error, 1), make(chan Checkpoint, 2)
	l, err := Open(Options{Path: newFixture(t).path, Key: testKey, SaveCheckpoint: func(c Checkpoint) error {
		saved <- c
		return <-results
	}})
	must(t, err)
	must(t, l.RecordSync(&Event{}))
	results <- os.ErrDeadlineExceeded
	first, second := <-saved, <-saved
	if _, lag := l.Lag(); lag < checkpointEvery || first != second || l.Err() != nil {
		t.Errorf("lag %v, checkpoints %v and %v, error %v", lag, first, second, l.Err())
	}
	results <- nil
	must(t, l.Close())
	if disk, lag := l.Lag(); disk+lag != 0 {
		t.Errorf("lag %v and %v after Close", disk, lag)
	}
}

func TestOpenRejects(t *testing.T) {
	for want, o := range map[string]Options{
		"at least 32 bytes":  {Path: newFixture(t).path, Key: testKey[:16]},
		"not a regular file": {Path: os.DevNull, Key: testKey},
		"is a directory":     {Path: t.TempDir(), Key: testKey},
	} {
		if _, err := Open(o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func lookupEvent() *Event {
	column := []string{"customers.ssn"}
	return &Event{Time: time.Now(), Kind: "statement", Outcome: "ok", Role: "app", Address: "10.1.2.3:51234", Application: "shop",
		Columns: column, Revealed: column, Searched: column, Rows: 1, PrimaryKeys: []string{"48213"}, DurationUS: 112,
		Statement: "SELECT id, name, ssn FROM customers WHERE ssn = ?"}
}

// BenchmarkRecord includes the MAC, the write and the sync.
func BenchmarkRecord(b *testing.B) {
	l, err := Open(Options{Path: filepath.Join(b.TempDir(), "audit.jsonl"), Key: testKey})
	must(b, err)
	e := lookupEvent()
	b.ReportAllocs()
	defer cputime.Measure(b)()
	b.ResetTimer()
	for range b.N {
		l.Record(e)
	}
	must(b, l.Close())
}

// BenchmarkEncode is the part of BenchmarkRecord that the caller pays.
func BenchmarkEncode(b *testing.B) {
	var buf []byte
	e := lookupEvent()
	b.ReportAllocs()
	defer cputime.Measure(b)()
	for b.Loop() {
		buf = appendEvent(buf[:0], e)
	}
}
