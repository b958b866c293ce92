package copyrow

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"pgregory.net/rapid"

	"pgseal/internal/config"
	"pgseal/internal/pgerr"
	"pgseal/internal/pgtest"
	"pgseal/internal/plan"
	"pgseal/internal/sqltype"
)

func TestMain(m *testing.M) {
	pgtest.SeedProperties(1500)
	os.Exit(pgtest.Main(m))
}

// The tests seal a value by writing it in hex between angle brackets.
func seal(dst []byte, _ int, value []byte) ([]byte, bool, error) {
	return append(hex.AppendEncode(append(dst, '<'), value), '>'), false, sqltype.CheckEncoding(value)
}

func open(dst []byte, _ int, value []byte) ([]byte, bool, error) {
	dst, err := hex.AppendDecode(dst, bytes.Trim(value, "<>\r\n"))
	return dst, false, err
}

type server struct {
	t       *testing.T
	conn    *pgconn.PgConn
	version int
}

func newServer(t *testing.T) *server {
	s := &server{t: t, conn: pgtest.NewDatabase(t).Connect(t, "app").PgConn()}
	s.version, _ = strconv.Atoi(string(s.query(t, "SHOW server_version_num")[0][0]))
	s.query(t, "CREATE TEMP TABLE t (n serial, c0 text, c1 text, c2 text)")
	return s
}

func (s *server) query(t rapid.TB, sql string, params ...[]byte) [][][]byte {
	result := s.conn.ExecParams(s.t.Context(), sql, params, nil, nil, nil).Read()
	if result.Err != nil {
		t.Fatalf("%s: %v", sql, result.Err)
	}
	return result.Rows
}

func (s *server) drawSpec(t *rapid.T, in bool) *plan.Copy {
	flag := func(name string) bool { return rapid.IntRange(0, 3).Draw(t, name) == 3 }
	pick := func(name, from string) byte { return rapid.SampledFrom([]byte(from)).Draw(t, name) }
	spec := &plan.Copy{In: in, Table: "t", Format: rapid.SampledFrom([]string{"csv", "text", "csv", "binary"}).Draw(t, "format")}
	csv := spec.Format == "csv"
	for i := range rapid.IntRange(1, 3).Draw(t, "columns") {
		column := plan.CopyColumn{Name: fmt.Sprint("c", i)}
		if !flag("plain") {
			column.Column = &config.Column{}
		}
		column.ForceQuote = csv && !in && flag("force quote")
		column.ForceNull, column.ForceNotNull = csv && in && flag("force null"), csv && in && flag("force not null")
		spec.Columns = append(spec.Columns, column)
	}
	if spec.Format == "binary" {
		return spec
	}
	spec.Delimiter, spec.Null = pick("delimiter", ",\t;\x01"), rapid.SampledFrom([]string{"", `\N`, "x"}).Draw(t, "null")
	if csv {
		spec.Quote, spec.Escape = pick("quote", `""'`), pick("escape", `""\'`)
	}
	spec.Header = (csv || s.version >= 150000) && flag("header")
	spec.HeaderMatch = spec.Header && in && s.version >= 150000 && flag("match")
	if in && s.version >= 160000 && flag("default") {
		spec.Default = new("xx")
	}
	return spec
}

func columnList(spec *plan.Copy, keep func(plan.CopyColumn) bool) string {
	var names []string
	for _, c := range spec.Columns {
		if keep(c) {
			names = append(names, c.Name)
		}
	}
	return strings.Join(names, ",")
}

func allColumns(spec *plan.Copy) string {
	return columnList(spec, func(plan.CopyColumn) bool { return true })
}

func statement(spec *plan.Copy) string {
	options := "FORMAT " + spec.Format
	add := func(when bool, format, value string) {
		if when && (value != "" || format == "NULL $$%s$$") {
			options += ", " + fmt.Sprintf(format, value)
		}
	}
	add(spec.Format != "binary", "DELIMITER $$%s$$", string(spec.Delimiter))
	add(spec.Format != "binary", "NULL $$%s$$", spec.Null)
	add(spec.Format == "csv", "QUOTE $$%s$$", string(spec.Quote))
	add(spec.Format == "csv", "ESCAPE $$%s$$", string(spec.Escape))
	add(spec.Header && !spec.HeaderMatch, "HEADER %s", "true")
	add(spec.HeaderMatch, "HEADER %s", "match")
	add(spec.Default != nil, "DEFAULT $$%s$$", *cmp.Or(spec.Default, new("")))
	add(true, "FORCE_QUOTE (%s)", columnList(spec, func(c plan.CopyColumn) bool { return c.ForceQuote }))
	add(true, "FORCE_NULL (%s)", columnList(spec, func(c plan.CopyColumn) bool { return c.ForceNull }))
	add(true, "FORCE_NOT_NULL (%s)", columnList(spec, func(c plan.CopyColumn) bool { return c.ForceNotNull }))
	if spec.In {
		return fmt.Sprintf("COPY t (%s) FROM STDIN (%s)", allColumns(spec), options)
	}
	return fmt.Sprintf("COPY t (%s) TO STDOUT (%s)", allColumns(spec), options)
}

var awkward = []string{
	"x", "y", "é", " ", `"`, `""`, "'", ",", ";", "\t", "\x01", "\b", "\n", "\r", "\r\n", `\`, `\\`, `\.`, `\N`, `\n`,
	`\x41`, `\101`, `\x`, `\0`, ".", "\ufeff",
}

func awkwardText(t *rapid.T) []byte {
	return []byte(strings.Join(rapid.SliceOfN(rapid.SampledFrom(awkward), 0, 3).Draw(t, "text"), ""))
}

// fill puts the same random rows in the table twice, and returns what COPY makes of them: plain, then sealed.
func (s *server) fill(t *rapid.T, spec *plan.Copy) (plain, sealed []byte) {
	s.query(t, "DELETE FROM t")
	for range rapid.IntRange(0, 3).Draw(t, "rows") {
		row := make([][]byte, 3)
		for i := range spec.Columns {
			if rapid.IntRange(0, 5).Draw(t, "null") < 5 {
				row[i] = awkwardText(t)
			}
		}
		s.query(t, "INSERT INTO t (c0, c1, c2) VALUES ($1, $2, $3)", row...)
	}
	var before, after bytes.Buffer
	_, err := s.conn.CopyTo(s.t.Context(), &before, statement(spec))
	selected := slices.Clone(spec.Columns)
	for i, c := range selected {
		if c.Column != nil {
			selected[i].Name = fmt.Sprintf("'<' || encode(convert_to(%s, 'UTF8'), 'hex') || '>' AS %[1]s", c.Name)
		}
	}
	query := "(SELECT " + allColumns(&plan.Copy{Columns: selected}) + " FROM t)"
	_, sealedErr := s.conn.CopyTo(s.t.Context(), &after, strings.Replace(statement(spec), "t ("+allColumns(spec)+")", query, 1))
	if err := errors.Join(err, sealedErr); err != nil {
		t.Fatal(err)
	}
	return before.Bytes(), after.Bytes()
}

// pass feeds data in pieces of one size.
func pass(stream *Stream, data []byte, piece int) (out []byte, err error) {
	for chunk := range slices.Chunk(data, piece) {
		if out, err = stream.Feed(out, chunk); err != nil {
			return out, err
		}
	}
	return stream.Close(out)
}

func TestOutputIsTheServers(t *testing.T) {
	s := newServer(t)
	rapid.Check(t, func(t *rapid.T) {
		spec := s.drawSpec(t, false)
		want, sealed := s.fill(t, spec)
		got, err := pass(New(spec, 1<<20, open), sealed, rapid.IntRange(1, 40).Draw(t, "piece"))
		if err != nil || !bytes.Equal(got, want) {
			t.Fatalf("%s\n got %q, %v\nwant %q", statement(spec), got, err, want)
		}
	})
}

// drawInput gives a good file, and then may damage it.
func (s *server) drawInput(t *rapid.T, spec *plan.Copy) []byte {
	out := *spec
	out.In, out.HeaderMatch, out.Default, out.Columns = false, false, nil, slices.Clone(spec.Columns)
	for i := range out.Columns {
		out.Columns[i].ForceNull, out.Columns[i].ForceNotNull = false, false
	}
	data, _ := s.fill(t, &out)
	if spec.Format != "binary" {
		data = bytes.ReplaceAll(data, []byte("\n"), []byte(rapid.SampledFrom([]string{"\n", "\r\n", "\r"}).Draw(t, "newline")))
	}
	for range rapid.IntRange(0, 2).Draw(t, "edits") {
		at := len(data) - rapid.IntRange(0, len(data)).Draw(t, "at")
		data = slices.Replace(data, at, min(len(data), at+rapid.IntRange(0, 2).Draw(t, "cut")), awkwardText(t)...)
	}
	return data
}

var lineNumber = regexp.MustCompile(`line \d+`)

// load returns the rows that a COPY stores, opened if they are sealed, or else its error.
func (s *server) load(t *rapid.T, spec *plan.Copy, data []byte, sealed bool) (outcome string, failed bool) {
	s.query(t, "DELETE FROM t")
	_, err := s.conn.CopyFrom(s.t.Context(), bytes.NewReader(data), statement(spec))
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		return e.Code + " " + lineNumber.FindString(e.Where), true
	} else if err != nil {
		t.Fatal(err)
	}
	rows := s.query(t, "SELECT "+allColumns(spec)+" FROM t ORDER BY n")
	for _, row := range rows {
		for i, value := range row {
			if value == nil {
				row[i] = []byte("(null)")
			} else if sealed && spec.Columns[i].Column != nil {
				if row[i], _, err = open(nil, i, value); err != nil || !bytes.HasPrefix(value, []byte("<")) {
					t.Fatalf("%q reached the server unsealed", value)
				}
			}
		}
	}
	return fmt.Sprintf("%q", rows), false
}

func TestInputIsTheServers(t *testing.T) {
	s := newServer(t)
	rapid.Check(t, func(t *rapid.T) {
		spec := s.drawSpec(t, true)
		data := s.drawInput(t, spec)
		want, _ := s.load(t, spec, data, false)

		stream := New(spec, 1<<31-1, seal)
		stream.ServerVersion = s.version
		sealed, err := pass(stream, data, rapid.IntRange(1, 40).Draw(t, "piece"))
		got, failed := s.load(t, spec, sealed, true)
		if err != nil && (!failed || len(sealed) == 0) {
			got = pgerr.From(err).Code + " " + lineNumber.FindString(pgerr.From(err).Where)
		}
		// The server reads ahead, so it may meet a bad byte a line early, or
		// before the row's other faults. It also has its own limit on a field's size.
		if (err != nil || failed) && (strings.HasPrefix(want, "22021") || strings.HasPrefix(want, "54000")) {
			return
		}
		if got != want {
			t.Fatalf("%s\ndata %q\nsent %q\n got %s (%v)\nwant %s", statement(spec), data, sealed, got, err, want)
		}
	})
}
