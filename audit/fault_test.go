package audit

import (
	"errors"
	"os"
	"strings"
	"syscall"
	"testing"
)

// fillDisk makes writes beyond size fail part of the way through, as on a full disk.
func fillDisk(t *testing.T, size uint64) (free func()) {
	var before syscall.Rlimit
	must(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &before))
	must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: size, Max: before.Max}))
	free = func() { must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &before)) }
	t.Cleanup(free)
	return free
}

func TestFullDiskLosesNoAcceptedEvent(t *testing.T) {
	f := newFixture(t)
	f.write(2)
	l := f.open()
	free := fillDisk(t, uint64(len(f.lines()[0])*2+50))
	err := l.RecordSync(&Event{Rows: 3})
	for i := range int64(97) {
		l.Record(&Event{Rows: 4 + i})
	}
	failure := l.Err()
	lag, _ := l.Lag()
	free()
	if !errors.Is(err, syscall.EFBIG) || failure == nil || lag == 0 {
		t.Errorf("RecordSync: %v, Err: %v, Lag: %v", err, failure, lag)
	}

	eventually(t, "the log recovers", func() bool { return l.Err() == nil })
	must(t, l.Close())
	if notes := f.wantIntact(100).Notes; len(notes) > 0 {
		t.Errorf("the failed write left a trace: %v", notes)
	}
	for _, r := range f.read(&Reader{After: 2}) {
		if uint64(r.Rows) != r.Seq {
			t.Fatalf("record %d holds event %d", r.Seq, r.Rows)
		}
	}
}

func TestLongOutageIsBoundedAndRecorded(t *testing.T) {
	const events = 5000
	f := newFixture(t)
	l := f.open()
	free := fillDisk(t, 10)
	big := &Event{Kind: "statement", Statement: strings.Repeat("x", maxStatement)}
	for range events {
		l.Record(big)
	}
	free()
	eventually(t, "the log recovers", func() bool { return l.Err() == nil })
	must(t, l.Close())

	records := f.read(&Reader{})
	kept, last := len(records)-1, records[len(records)-1]
	if kept > maxWaiting/maxStatement || kept < maxWaiting/maxStatement*9/10 || last.Action != actionLoss || kept+int(last.Rows) != events {
		t.Errorf("kept %d of %d events, and then %+v", kept, events, last)
	}
	if notes := f.wantIntact(last.Seq).Notes; len(notes) != 1 || notes[0].Kind != "lost" {
		t.Errorf("notes: %v", notes)
	}
}

func TestCloseReportsUnwrittenEvents(t *testing.T) {
	l := newFixture(t).open()
	free := fillDisk(t, 10)
	l.Record(&Event{})
	l.Record(&Event{})
	err := l.Close()
	free()
	if !errors.Is(err, syscall.EFBIG) || !strings.Contains(err.Error(), "2 audit events") {
		t.Errorf("got %v", err)
	}
}

func TestStalledWriteIsAFailure(t *testing.T) {
	f := newFixture(t)
	l := f.open()
	holder, _, err := openLocked(f.path, os.O_RDONLY, syscall.LOCK_SH)
	must(t, err)
	if err := l.RecordSync(&Event{}); !errors.Is(err, errStalled) {
		t.Errorf("got %v", err)
	}
	release(holder)
	eventually(t, "the log recovers", func() bool { return l.Err() == nil })
	must(t, l.Close())
	f.wantIntact(1)
}
