package audit

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

func wantFindings(t *testing.T, findings []Finding, want ...string) {
	t.Helper()
	var got []string
	for _, f := range findings {
		f.File = strings.TrimPrefix(filepath.Base(f.File), "audit.")
		message, _, _ := strings.Cut(f.String(), ": the log starts")
		message, _, _ = strings.Cut(message, ": chain ")
		got = append(got, f.Kind+" "+message)
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("findings (-want +got):\n%s", diff)
	}
}

func TestVerifySaysWhereTheLogWasChanged(t *testing.T) {
	replace := func(i int, old, with string) func([]string) []string {
		return func(l []string) []string {
			l[i] = strings.Replace(l[i], old, with, 1)
			return l
		}
	}
	pick := func(seqs ...int) func([]string) []string {
		return func(l []string) (picked []string) {
			for _, seq := range seqs {
				picked = append(picked, l[seq-1])
			}
			return picked
		}
	}
	insert := func(line string) func([]string) []string {
		return func(l []string) []string { return slices.Insert(l, 2, line) }
	}
	const notARecord = "edited jsonl:3: the line after record 2 was edited or inserted: it is not a record"
	for name, c := range map[string]struct {
		change func([]string) []string
		want   string
	}{
		"edit":             {replace(2, "support", "app"), "edited jsonl:3: record 3 was edited: it does not match its MAC"},
		"edit the first":   {replace(0, "support", "app"), "edited jsonl:1: record 1 was edited: it does not match its MAC"},
		"edit the last":    {replace(5, "support", "app"), "edited jsonl:6: record 6 was edited: it does not match its MAC"},
		"renumber":         {replace(2, ":3,", ":9,"), "edited jsonl:3: record 9 was edited: it does not match its MAC"},
		"damage":           {replace(2, `"}`, ""), notARecord},
		"insert":           {insert("{}\n"), notARecord},
		"insert a blank":   {insert("\n"), notARecord},
		"insert megabytes": {insert(strings.Repeat("x", 3*maxLine) + "\n"), notARecord},
		"remove":           {pick(1, 2, 4, 5, 6), "removed jsonl:3: record 3 was removed before this line"},
		"remove several":   {pick(1, 5, 6), "removed jsonl:2: records 2 to 4 were removed before this line"},
		"remove the first": {pick(3, 4, 5, 6), "start jsonl:1: records 1 to 2 were removed or archived"},
		"swap":             {pick(1, 2, 4, 3, 5, 6), "reordered jsonl:4: record 3 is out of order: it comes after record 4"},
		"move a run":       {pick(4, 5, 1, 2, 3, 6), "reordered jsonl:3: record 1 is out of order: it comes after record 5"},
		"repeat":           {pick(1, 2, 3, 2, 4, 5, 6), "reordered jsonl:4: record 2 is repeated: it comes after record 3"},
		"cut the tail":     {pick(1, 2, 3, 4), "cut jsonl:4: the tail is cut off: records 5 to 6 were removed, as the checkpoint shows"},
		"cut in a line": {func(l []string) []string { return append(l[:5], l[5][:40]) },
			"cut jsonl:6: the tail is cut off: record 6 was removed, as the checkpoint shows"},
		"empty": {pick(), "removed jsonl: a whole log was removed"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.write(6)
			f.setLines(c.change(f.lines()))
			report := f.verify(time.Time{})
			wantFindings(t, report.Problems, c.want)
			wantFindings(t, report.Notes)

			if name != "empty" { // its checkpoint is another row, which the fixture does not keep
				f.write(3)
				if len(f.verify(time.Time{}).Problems) == 0 {
					t.Error("later records hid the change")
				}
			}
		})
	}
}

func TestEveryChangedByteIsCaught(t *testing.T) {
	f := newFixture(t)
	f.write(2)
	data := []byte(strings.Join(f.lines(), ""))
	for i := range data {
		changed := bytes.Clone(data)
		changed[i] ^= 1 << (i % 8)
		f.setLines([]string{string(changed)})
		if len(f.verify(time.Time{}).Problems) == 0 {
			t.Fatalf("a change to byte %d passed", i)
		}
	}
}

func TestRemovedFiles(t *testing.T) {
	for name, c := range map[string]struct {
		suffixes []string
		want     string
	}{
		"oldest": {[]string{".000000000003"}, "start jsonl.000000000006:1: records 1 to 3 were removed or archived"},
		"middle": {[]string{".000000000006"}, "removed jsonl:1: records 4 to 6 were removed before this line"},
		"live":   {[]string{""}, "cut jsonl.000000000006:3: the tail is cut off: records 7 to 8 were removed, as the checkpoint shows"},
		"all":    {[]string{"", ".000000000003", ".000000000006"}, "removed jsonl: a whole log was removed"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.rotateBytes = 600
			before := time.Now().Add(-time.Minute)
			f.write(8)
			for _, suffix := range c.suffixes {
				must(t, os.Remove(f.path+suffix))
			}
			wantFindings(t, f.verify(before).Problems, c.want)
			archived := name == "oldest" || name == "all"
			if problems := f.verify(time.Now()).Problems; archived != (len(problems) == 0) {
				t.Errorf("accepting archived records: %v", problems)
			}
		})
	}
}

func TestCutUnderARunningWriter(t *testing.T) {
	f := newFixture(t)
	f.write(5)
	f.saved = nil
	l := f.open()
	f.setLines(f.lines()[:2])
	must(t, l.RecordSync(&Event{}))
	must(t, l.Close())
	wantFindings(t, f.verify(time.Time{}).Problems, "removed jsonl:3: records 3 to 5 were removed before this line")
}

func TestAnotherHistoryIsCaught(t *testing.T) {
	f := newFixture(t)
	f.write(4)
	original, checkpoint := f.lines(), f.saved
	f.setLines(original[:2])
	f.saved = nil
	f.write(2)
	fork := f.lines()

	f.saved = checkpoint
	wantFindings(t, f.verify(time.Time{}).Problems, "replaced jsonl:4: record 4 is not the one that the checkpoint names")
	f.setLines(append(fork[:3], original[3]))
	wantFindings(t, f.verify(time.Time{}).Problems, "replaced jsonl:4: record 4 was not written after the record 3 that is here")

	other := newFixture(t)
	other.write(4)
	f.setLines(other.lines())
	wantFindings(t, f.verify(time.Time{}).Problems, "removed jsonl: a whole log was removed")
	f.setLines(append(other.lines(), original...))
	wantFindings(t, f.verify(time.Time{}).Problems, fmt.Sprintf(
		"replaced jsonl:5: record 1 belongs to chain %s, but the one before it to chain %s", checkpoint[0].Chain, other.saved[0].Chain))
}

func TestTornLineIsNotTampering(t *testing.T) {
	for _, kept := range []int{1, 9, 60, 200} {
		f := newFixture(t)
		f.write(3)
		checkpoint := f.saved
		f.write(1)
		lines := f.lines()
		f.setLines(append(lines[:3], lines[3][:kept]))
		f.saved = checkpoint
		wantFindings(t, f.wantIntact(3).Notes, "torn jsonl:4: the last line is torn, as a crash leaves it; the next writer will repair it")

		f.write(1)
		wantFindings(t, f.wantIntact(5).Notes, "torn jsonl:4: a torn line, as a crash leaves it, was repaired here")
		if got := f.read(&Reader{After: 3})[0].Reason; got != lines[3][:kept] {
			t.Errorf("the repair kept %q of the torn line", got)
		}
	}
}

func TestRecordThatLacksOnlyItsNewlineIsKept(t *testing.T) {
	f := newFixture(t)
	f.write(1)
	f.setLines([]string{strings.TrimSuffix(f.lines()[0], "\n")})
	f.wantIntact(1)
	f.write(1)
	wantFindings(t, f.wantIntact(2).Notes)
}

func TestWrongKeyFailsEveryRecord(t *testing.T) {
	f := newFixture(t)
	f.write(maxFindings + 1)
	wrong := make([]byte, 32)
	report, err := Verify(t.Context(), VerifyOptions{Path: f.path, Key: wrong})
	must(t, err)
	if report.Records != 0 || len(report.Problems) != maxFindings || !report.MoreOmitted {
		t.Errorf("got %+v", report)
	}
	r := Reader{Path: f.path, Key: wrong}
	must(t, r.Read(t.Context(), func(*Record, []byte) error { return errForged }))
	if r.Skipped != maxFindings+1 {
		t.Errorf("the reader skipped %d lines", r.Skipped)
	}
}

func TestNoLogIsAnError(t *testing.T) {
	if _, err := Verify(t.Context(), VerifyOptions{Path: newFixture(t).path, Key: testKey}); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v", err)
	}
}
