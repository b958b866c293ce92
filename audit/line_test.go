package audit

import (
	"bytes"
	"encoding/json"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/google/go-cmp/cmp"
)

const frozenLog = "testdata/v1.jsonl"

var frozenTime = time.Date(2026, 3, 4, 5, 6, 7, 890123000, time.UTC)

// frozenEvents are the events in frozenLog. The first sets every field.
var frozenEvents = []Event{
	{Time: frozenTime, Kind: "statement", Outcome: "denied", Role: "support", Actor: "ticket-desk", Address: "127.0.0.1:5000",
		Application: "psql", Purpose: "case 12", Columns: []string{"a.b", "c.d"}, Revealed: []string{"a.b"}, Masked: []string{"c.d"},
		Searched: []string{"e.f"}, Written: []string{"g.h"}, Rows: 2, PrimaryKeys: []string{"1", "2"}, DurationUS: 345,
		Statement: `SELECT "b" FROM a WHERE id = ?`, SQLState: "42501", Rule: "grant.reveal", Message: "no grant", Hint: "add one",
		Action: "rotate", KeyVersion: "v2", Reason: "yearly"},
	{Time: frozenTime, Kind: "login", Outcome: "denied", Role: "é日本\x1b[2J\n\\\u202e\u0085"},
	{Time: frozenTime.Truncate(time.Second), Kind: "config", Outcome: "ok", Action: "reload"},
}

func frozenLines(t testing.TB) [][]byte {
	data, err := os.ReadFile(frozenLog)
	must(t, err)
	return bytes.Split(bytes.TrimSuffix(data, []byte("\n")), []byte("\n"))
}

// Logs already written must verify for ever: never regenerate the sample.
func TestFrozenLog(t *testing.T) {
	f := &fixture{t: t, path: frozenLog}
	f.wantIntact(3)
	head, lines := newChain(), frozenLines(t)
	copy(head.chain[:], "0123456789abcdef")
	for i, r := range f.read(&Reader{}) {
		if diff := cmp.Diff(frozenEvents[i], r.Event); diff != "" {
			t.Errorf("record %d (-want +got):\n%s", r.Seq, diff)
		}
		if got := newSigner(testKey).appendLine(nil, &head, appendEvent(nil, &r.Event)); string(got) != string(lines[i])+"\n" {
			t.Errorf("record %d is now written as %s", r.Seq, got)
		}
	}
}

func encodeLine(e *Event) []byte {
	head := newChain()
	return bytes.TrimSuffix(newSigner(testKey).appendLine(nil, &head, appendEvent(nil, e)), []byte("\n"))
}

// filled returns an event with text in every string field, and items times in every list.
func filled(text string, items int) *Event {
	e := &Event{Time: frozenTime, Rows: 1, DurationUS: 2}
	for _, field := range reflect.ValueOf(e).Elem().Fields() {
		switch p := field.Addr().Interface().(type) {
		case *string:
			*p = text
		case *[]string:
			for range items {
				*p = append(*p, text)
			}
		}
	}
	return e
}

func TestEveryFieldIsWrittenAndReadWithoutTheLibrary(t *testing.T) {
	want := filled("x", 2)
	var got Event
	if d := (decoder{rest: string(appendEvent(nil, want)[1:])}); !d.event(&got) {
		t.Fatalf("the decoder stopped at %s", d.rest)
	}
	if diff := cmp.Diff(*want, got); diff != "" {
		t.Error(diff)
	}
}

func TestLongestEventFitsALine(t *testing.T) {
	line := encodeLine(filled(strings.Repeat("\x01", 1<<20), 2000))
	r, err := Parse(line, testKey)
	must(t, err)
	if len(line) >= maxLine || !strings.HasSuffix(r.Statement, ellipsis) || r.Columns[len(r.Columns)-1] != ellipsis {
		t.Errorf("a line of %d bytes, with %d columns", len(line), len(r.Columns))
	}
	r, err = Parse(encodeLine(filled(strings.Repeat("日", 100), 200)), testKey)
	must(t, err)
	if r.Role != strings.Repeat("日", 85)+ellipsis || len(r.PrimaryKeys) > maxKeys {
		t.Errorf("role %q, %d keys", r.Role, len(r.PrimaryKeys))
	}
}

// FuzzText: any text gives one printable line of valid JSON, from which the text comes back.
func FuzzText(f *testing.F) {
	for _, seed := range []string{"plain", "\"}\n{\"seq\":2", "\xff\xc3", "\x00\x7f\u009b", "\u2028\u2066", `\u0041`, "😀", `","mac":"`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		line := encodeLine(&Event{Purpose: text, PrimaryKeys: []string{text}})
		if !json.Valid(line) || !utf8.Valid(line) || bytes.ContainsFunc(line, unicode.IsControl) {
			t.Fatalf("unsafe line %q", line)
		}
		r, err := Parse(line, testKey)
		must(t, err)
		want := strings.ReplaceAll(string([]rune(text)), "\x00", "\uFFFD")
		if len(text) <= maxName && (r.Purpose != want || r.PrimaryKeys[0] != want) {
			t.Fatalf("%q came back as %q and %q", text, r.Purpose, r.PrimaryKeys)
		}
	})
}

// FuzzParse: a line that parses means what encoding/json says it does, and only the lines that were signed are authentic.
func FuzzParse(f *testing.F) {
	signed := map[string]bool{}
	for _, line := range frozenLines(f) {
		signed[string(line)] = true
		f.Add(line)
		f.Add(line[:len(line)/2])
		f.Add(bytes.Replace(line, []byte(`,"kind"`), []byte(`,"new":[{}],"kind"`), 1))
		f.Add(bytes.Replace(line, []byte(`"rows":2`), []byte(`"rows":02`), 1))
	}
	f.Fuzz(func(t *testing.T, line []byte) {
		if _, err := Parse(line, testKey); (err == nil) != signed[string(line)] {
			t.Fatalf("with the key: %v", err)
		}
		got, err := Parse(line, nil)
		if err != nil {
			return
		}
		var want Record
		must(t, json.Unmarshal(line, &want))
		if diff := cmp.Diff(want, *got); diff != "" {
			t.Fatal(diff)
		}
	})
}
