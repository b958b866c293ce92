package copyrow

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"pgseal/internal/config"
	"pgseal/internal/pgerr"
	"pgseal/internal/plan"
)

const binaryHead = signature + "\x00\x00\x00\x00\x00\x00\x00\x00"

// people has a plain id and a sealed ssn. A format that ends in "+header" has a header line.
func people(format string) *plan.Copy {
	spec := &plan.Copy{In: true, Table: "people", Delimiter: ',', Quote: '"', Escape: '"',
		Columns: []plan.CopyColumn{{Name: "id"}, {Name: "ssn", Column: &config.Column{}}}}
	spec.Format, spec.Header = strings.CutSuffix(format, "+header")
	return spec
}

var inputs = []struct{ name, format, data, sent, failure string }{
	{"spreadsheet", "csv+header", "\ufeffid,ssn\r\n1,\"a\r\nb\"\r\n2,\r\n3,c", "\r\n1,\"<610d0a62>\r\"\r\n2,\r\n3,<63>", ""},
	{"header that is data", "csv+header", "1,hush\n2,a\n", "\n2,<61>\n", ""},
	{"too few fields", "csv", "1,a\nhush\n", "1,<61>\n", "22P04 COPY people, line 2"},
	{"too many fields", "text", "hush,1,a\n", "", "22P04 COPY people, line 1"},
	{"open quote", "csv", "1,a\n\"2,hush\n3,hush\n", "1,<61>\n", "22P04 COPY people, line 4"},
	{"mixed line endings", "csv", "1,a\n2,hush\r\n", "1,<61>\n", "22P04 COPY people, line 2"},
	{"data after the marker", "text", "1,a\n\\.\n2,hush\n", "1,<61>\n\\.\n", ""},
	{"data after the CSV marker", "csv", "1,a\r\n\\.\r\n2,hush\r\n", "1,<61>\r\n\\.\r\n", ""},
	{"bad value", "text", "1,a\n2,hush\\0\n", "1,<61>\n", "22021 COPY people, line 2, column ssn"},
	{"UTF-16", "csv+header", "\xff\xfei\x00d\x00\r\x00\n\x00", "", "22021 COPY people, line 1"},
	{"long row", "csv", "1,a\n2,\"" + strings.Repeat("hush", 20), "1,<61>\n", "54000 COPY people, line 2"},
	{"header extension", "binary", signature + "\x00\x00hu\x00\x00\x00\x04hush\xff\xff", binaryHead + "\xff\xff", ""},
	{"data after the trailer", "binary", binaryHead + "\xff\xffhush", binaryHead + "\xff\xff", "22P04 COPY people, line 1"},
	{"cut row", "binary", binaryHead + "\x00\x02\x00\x00\x00\x09hush", binaryHead, "22P04 COPY people, line 1"},
	{"text sent as binary", "binary", "1,hush\n2,hush\n3,hush\n", "", "22P04 "},
}

func outcome(format string, version int, data []byte, piece int) (sent, failure, message string) {
	stream := New(people(format), 64, seal)
	stream.ServerVersion = version
	out, err := pass(stream, data, piece)
	if err != nil {
		e := pgerr.From(err)
		failure, message = e.Code+" "+e.Where, e.Message+e.Hint
	}
	return string(out), failure, message
}

func TestNoValuePassesUnsealed(t *testing.T) {
	for _, c := range inputs {
		sent, failure, message := outcome(c.format, 170000, []byte(c.data), len(c.data))
		if sent != c.sent || failure != c.failure || strings.Contains(message, "hush") {
			t.Errorf("%s: sent %q and failed with %q %q; want %q and %q", c.name, sent, failure, message, c.sent, c.failure)
		}
	}
}

func TestMarkerFromVersion18(t *testing.T) {
	for format, data := range map[string]string{"csv": "\\.\n", "text": "1,a\\.\n"} {
		if sent, failure, _ := outcome(format, 180000, []byte(data), 1); sent != "" || failure != "22P04 COPY people, line 1" {
			t.Errorf("%s %q: sent %q and failed with %q", format, data, sent, failure)
		}
	}
}

func TestConvertToNull(t *testing.T) {
	erase := func(dst []byte, _ int, _ []byte) ([]byte, bool, error) { return dst, true, nil }
	row := binaryHead + "\x00\x02\x00\x00\x00\x011"
	for format, c := range map[string][2]string{
		"csv":    {"1,\"a\"\n", "1,\n"},
		"binary": {row + "\x00\x00\x00\x01a", row + "\xff\xff\xff\xff"},
	} {
		if got, err := pass(New(people(format), 64, erase), []byte(c[0]), 3); err != nil || string(got) != c[1] {
			t.Errorf("%s: got %q, %v; want %q", format, got, err, c[1])
		}
	}
}

func FuzzChunkingChangesNothing(f *testing.F) {
	for _, c := range inputs {
		f.Add([]byte(c.data), uint8(0))
	}
	f.Fuzz(func(t *testing.T, data []byte, piece uint8) {
		for _, format := range []string{"text", "text+header", "csv", "csv+header", "binary"} {
			for _, version := range []int{170000, 180000} {
				whole := fmt.Sprint(outcome(format, version, data, len(data)+1))
				if cut := fmt.Sprint(outcome(format, version, data, int(piece)+1)); cut != whole {
					t.Fatalf("%s on %d: %q whole, %q in pieces", format, version, whole, cut)
				}
			}
		}
	})
}

var sampleRows = map[string]string{
	"text":   "12345,123-45\\t6789\n",
	"csv":    "12345,\"123-45\"\"6789\"\n",
	"binary": "\x00\x02\x00\x00\x00\x041234\x00\x00\x00\x0b123-45-6789",
}

// feeder returns a function that converts 100 rows, cut in mid-row.
func feeder(tb testing.TB, format string) (feed func(), size int) {
	stream := New(people(format), 1<<20, seal)
	stream.needsHead = false
	data := bytes.Repeat([]byte(sampleRows[format]), 100)
	var out []byte
	return func() {
		for _, chunk := range [...][]byte{data[:100], data[100:]} {
			var err error
			if out, err = stream.Feed(out[:0], chunk); err != nil {
				tb.Fatal(err)
			}
		}
	}, len(data)
}

func TestRowsAllocateNothing(t *testing.T) {
	for format := range sampleRows {
		feed, _ := feeder(t, format)
		if n := testing.AllocsPerRun(10, feed); n != 0 {
			t.Errorf("%s: %v allocations for 100 rows", format, n)
		}
	}
}

func BenchmarkHundredRows(b *testing.B) {
	for format := range sampleRows {
		b.Run(format, func(b *testing.B) {
			feed, size := feeder(b, format)
			b.SetBytes(int64(size))
			for b.Loop() {
				feed()
			}
		})
	}
}
