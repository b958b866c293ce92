package sqltype

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"pgregory.net/rapid"

	"pgseal/internal/pgerr"
	"pgseal/internal/pgtest"
)

func TestMain(m *testing.M) {
	pgtest.SeedProperties(3000)
	os.Exit(pgtest.Main(m))
}

const (
	textFormat   = 0
	binaryFormat = 1
)

type server struct {
	t        *testing.T
	conn     *pgconn.PgConn
	settings Settings
}

type param struct {
	oid    uint32
	format int16
	value  []byte
}

// answer is a value in binary and text form, or a SQLSTATE.
type answer struct{ binary, text, code string }

func newServer(t *testing.T) *server {
	s := &server{t: t, conn: pgtest.NewDatabase(t).Connect(t, "app").PgConn()}
	s.settings.ServerVersion, _ = strconv.Atoi(s.ask(t, "current_setting('server_version_num')").text)
	s.set(t, "ISO, MDY", "UTC", "hex")
	return s
}

func (s *server) ask(t rapid.TB, expression string, params ...param) answer {
	var values [][]byte
	var oids []uint32
	var formats []int16
	for _, p := range params {
		values, oids, formats = append(values, nonNil(p.value)), append(oids, p.oid), append(formats, p.format)
	}
	sql := fmt.Sprintf("SELECT %s, %[1]s", expression)
	result := s.conn.ExecParams(s.t.Context(), sql, values, oids, formats, []int16{binaryFormat, textFormat}).Read()
	if e, ok := errors.AsType[*pgconn.PgError](result.Err); ok {
		return answer{code: e.Code}
	} else if result.Err != nil {
		t.Fatal(result.Err)
	}
	return answer{binary: string(result.Rows[0][0]), text: string(result.Rows[0][1])}
}

func (s *server) set(t rapid.TB, dateStyle, timeZone, byteaOutput string) {
	sql := fmt.Sprintf("SET DateStyle = '%s'; SET TimeZone = '%s'; SET bytea_output = %s", dateStyle, timeZone, byteaOutput)
	if _, err := s.conn.Exec(s.t.Context(), sql).ReadAll(); err != nil {
		t.Fatal(err)
	}
	s.settings.DateStyle, s.settings.TimeZone = s.conn.ParameterStatus("DateStyle"), s.conn.ParameterStatus("TimeZone")
	s.settings.ByteaEscape = byteaOutput == "escape"
}

func (s *server) vary(t *rapid.T) {
	dateStyle, timeZone, byteaOutput := drawSettings(t)
	s.set(t, dateStyle, timeZone, byteaOutput)
}

// ours puts the outcome of one of this package's functions in the form of the server's.
func (s *server) ours(of Type, v []byte, err error) answer {
	var text []byte
	if err == nil {
		text, err = of.AppendText(nil, v, s.settings)
	}
	if err != nil {
		return answer{code: pgerr.From(err).Code}
	}
	return answer{binary: string(of.AppendBinary(nil, v)), text: string(text)}
}

// drawValue gives a valid value.
func (s *server) drawValue(t *rapid.T, of Type) []byte {
	return rapid.Custom(func(t *rapid.T) []byte {
		v, _ := of.FromText([]byte(drawText(t, of)), s.settings)
		return v
	}).Filter(func(v []byte) bool { return v != nil }).Draw(t, "value")
}

func (s *server) checkInput(t rapid.TB, of Type, text []byte, mayRefuse bool) {
	v, err := of.FromText(text, s.settings)
	if mayRefuse && isRefusal(err) {
		return
	}
	if got, want := s.ours(of, v, err), s.ask(t, "$1", param{of.OID, textFormat, text}); got != want {
		t.Errorf("%s %q with %+v:\n got %q\nwant %q", of, text, s.settings, got, want)
	}
}

func TestInputAndOutput(t *testing.T) {
	s := newServer(t)
	rapid.Check(t, func(t *rapid.T) {
		s.vary(t)
		of := oneOf(t, allTypes...)
		text := drawText(t, of)
		invalid := s.ask(t, "$1", param{of.OID, textFormat, []byte(text)}).code != ""
		s.checkInput(t, of, []byte(text), invalid && of.info().family == timeFamily || of.isFloat() && text == "0x1F")
		s.checkInput(t, of, damage(t, text, "|0|9|12| |-|+|.|:|/|_|e|x|T|\"|\\|,|{|]|\x00|\xff|é|jan|hush"), true)
	})
}

func TestWhatDriversSend(t *testing.T) {
	s := newServer(t)
	s.set(t, "ISO, MDY", "Europe/Berlin", "hex")
	for _, text := range []string{
		"2020-01-02 +01", "2020-01-02 +05:30", "0044-03-15 BC +00:53:28", "2020-01-02 03:04:05.678+01", // JDBC
		"2020-01-02 03:04:05.123456789Z", "2020-01-02 03:04:05-07:00:00", "0001-01-01 00:00:00Z BC", // Go
		"2020-01-02T03:04:05.678+01:00", "0044-03-15T00:00:00.000+00:53 BC", "2020-01-02 03:04:05.678 +00:00", // Node
		"2020-01-02T03:04:05", "2020-01-02 03:04:05 UTC", "2020-01-02 03:04:05 -0700", "Thu, 02 Jan 2020 03:04:05 GMT",
		"", "hush", "hush-12", "not a date", "hush-not-a-date", "1931-02-30", "2020-13-45", "0000-00-00", "123-45-6789",
	} {
		for _, of := range []Type{Date, Timestamp, Timestamptz} {
			s.checkInput(t, of, []byte(text), false)
		}
	}
}

func TestBinaryInput(t *testing.T) {
	s := newServer(t)
	rapid.Check(t, func(t *rapid.T) {
		of := oneOf(t, allTypes...)
		b := damage(t, string(s.drawValue(t, of)), "|\x00|\x01|\x7f|\xff|\x00\x00|\x00\x02|\x27\x10|\x40\x00")
		v, err := of.FromBinary(b)
		if got, want := s.ours(of, v, err), s.ask(t, "$1", param{of.OID, binaryFormat, b}); got != want {
			t.Fatalf("%s %q:\n got %q\nwant %q", of, b, got, want)
		}
	})
}

func drawRelative(t *rapid.T, of Type, related func(a, b Type) bool) Type {
	var kin, others []Type
	for _, other := range allTypes {
		if related(of, other) && other.info().family == of.info().family {
			kin = append(kin, other)
		} else if related(of, other) {
			others = append(others, other)
		}
	}
	return oneOf(t, append(append(kin, kin...), others...)...)
}

func TestCasts(t *testing.T) {
	s := newServer(t)
	rapid.Check(t, func(t *rapid.T) {
		s.vary(t)
		from := oneOf(t, allTypes...)
		to := drawModifier(t, drawRelative(t, from, func(a, b Type) bool { return CanCast(a, b, Explicit) }))
		v := s.drawValue(t, from)
		w, err := Cast(v, from, to, Explicit, s.settings)
		if isRefusal(err) && from != Numeric {
			return
		}
		if got, want := s.ours(to, w, err), s.ask(t, "$1::"+to.String(), param{from.OID, binaryFormat, v}); got != want {
			t.Fatalf("%s %q to %s with %+v:\n got %q\nwant %q", from, s.ours(from, v, nil).text, to, s.settings, got, want)
		}
	})
}

func TestAssignmentChecksLength(t *testing.T) {
	s := newServer(t)
	rapid.Check(t, func(t *rapid.T) {
		to, v := drawModifier(t, oneOf(t, Varchar, Char)), s.drawValue(t, Text)
		w, err := Cast(v, Text, to, Assignment, s.settings)
		call := fmt.Sprintf("pg_catalog.%s($1, %d, false)", to.CatalogName(), to.Typmod)
		if got, want := s.ours(to, w, err), s.ask(t, call, param{to.OID, binaryFormat, v}); got != want {
			t.Fatalf("%q to %s: got %q, want %q", v, to, got, want)
		}
	})
}

func TestNegativeScale(t *testing.T) {
	s := newServer(t)
	for _, name := range []string{"numeric(3,-2)", "numeric(2,4)"} {
		for _, text := range []string{"12350", "-49", "99950", "0.00995", "0.00123", "0"} {
			to, _ := Parse(name)
			w, err := Cast([]byte(text), Text, to, Explicit, s.settings)
			want := s.ask(t, "$1::"+name, param{oidText, textFormat, []byte(text)})
			if got := s.ours(to, w, err); got != want && s.settings.atLeast(15) {
				t.Errorf("%s to %s: got %q, want %q", text, name, got, want)
			}
		}
	}
}

func TestComparisons(t *testing.T) {
	s := newServer(t)
	rapid.Check(t, func(t *rapid.T) {
		s.vary(t)
		column := drawModifier(t, oneOf(t, Date, Timestamp, Numeric, Timestamptz, JSONB, Char, Text, Varchar, Int8, Int4, Int2, Bool, UUID, Bytea))
		from := drawRelative(t, column, CanCompare)
		v := s.drawValue(t, from)
		w, possible, err := Comparand(v, from, column, s.settings)
		if err != nil {
			if !isRefusal(err) || from == column.Base() {
				t.Fatal(err)
			}
			return
		}
		near, _ := Cast(v, from, column.Base(), Explicit, s.settings)
		for _, candidate := range [][]byte{w, near, s.drawValue(t, column.Base())} {
			held, err := Cast(candidate, column.Base(), column, Explicit, s.settings)
			if candidate == nil || err != nil {
				continue
			}
			got := possible && bytes.Equal(column.EqualityKey(held), column.EqualityKey(w))
			want := s.ask(t, "$1 = $2", param{column.OID, binaryFormat, held}, param{from.OID, binaryFormat, v})
			if want.code == "" && got != (want.text == "t") {
				t.Fatalf("%s %q = %s %q with %+v: got %v", column, s.ours(column, held, nil).text, from, s.ours(from, v, nil).text, s.settings, got)
			}
		}
	})
}

func TestTypeTable(t *testing.T) {
	s := newServer(t)
	for _, a := range allTypes {
		row := fmt.Sprintf("(SELECT concat_ws(' ', typname, typlen, typarray, format_type(oid, -1)) FROM pg_type WHERE oid = %d)", a.OID)
		if got, want := fmt.Sprintf("%s %d %d %s", a.CatalogName(), a.Size(), a.ArrayOID(), a), s.ask(t, row).text; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
		if elem, array, ok := ByOID(a.ArrayOID()); elem != a || !array || !ok {
			t.Errorf("ByOID does not find the array of %s", a)
		}
		s.accepts(fmt.Sprintf("CREATE TEMP TABLE of_%d (c %s); CREATE FUNCTION takes_%[1]d(%[2]s) RETURNS int RETURN 1", a.OID, a))
		for _, b := range allTypes {
			got := [...]bool{CanCast(b, a, Implicit), CanCast(b, a, Assignment), CanCast(b, a, Explicit), CanCompare(a, b)}
			want := [...]bool{
				s.accepts(fmt.Sprintf("SELECT takes_%d(NULL::%s)", a.OID, b)),
				s.accepts(fmt.Sprintf("INSERT INTO of_%d VALUES (NULL::%s)", a.OID, b)),
				s.accepts(fmt.Sprintf("SELECT NULL::%s::%s", b, a)),
				s.accepts(fmt.Sprintf("SELECT NULL::%s = NULL::%s", a, b)),
			}
			if a == Bytea && b.isInteger() || a.isInteger() && b == Bytea {
				want[2] = false // new in PostgreSQL 18, and refused here
			}
			if got != want {
				t.Errorf("%s to %s (implicit, assignment, explicit, =): got %v, want %v", b, a, got, want)
			}
		}
	}
}

func (s *server) accepts(sql string) bool {
	_, err := s.conn.Exec(s.t.Context(), sql).ReadAll()
	return err == nil
}

func TestParse(t *testing.T) {
	s := newServer(t)
	for _, name := range []string{
		"text", "VARCHAR", "character  varying (12)", "char varying(3)", "char", "character(5)", "bpchar", "int", "int8", "smallint",
		"numeric", "decimal(5)", "numeric( 12 , 2 )", "bool", "timestamp", "timestamptz(3)", "timestamp(0) with time zone",
		"timestamp(9) without time zone", "timestamp with time zone", "uuid", "jsonb",
	} {
		s.accepts("DROP TABLE IF EXISTS parsed; CREATE TEMP TABLE parsed (c " + name + ")")
		want := s.ask(t, "(SELECT concat_ws(' ', atttypid, atttypmod, format_type(atttypid, atttypmod)) "+
			"FROM pg_attribute WHERE attrelid = 'parsed'::regclass AND attnum = 1)").text
		if got, err := Parse(name); err != nil || fmt.Sprintf("%d %d %s", got.OID, got.Typmod, got) != want {
			t.Errorf("%s: got %s, %v; want %s", name, got, err, want)
		}
	}
	for _, name := range []string{"", "real", "name", "text[]", "text(3)", "varchar(0)", "numeric(1001)", "varchar(1,2)", "date with time zone"} {
		if got, err := Parse(name); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%q: got %s, %v", name, got, err)
		}
	}
}

func TestArrays(t *testing.T) {
	s := newServer(t)
	rapid.Check(t, func(t *rapid.T) {
		text := []byte(drawArray(t))
		if s.settings.atLeast(17) { // older servers make something of many a malformed array
			text = damage(t, string(text), `| |,|{|}|"|\|a`)
		}
		want := s.ask(t, "$1", param{Text.ArrayOID(), textFormat, text})
		a, err := ParseArrayText(text)
		got := answer{binary: string(a.AppendBinary(nil, oidText)), text: string(a.AppendText(nil))}
		if err != nil {
			got = answer{code: pgerr.From(err).Code}
		}
		if got != want && (s.settings.atLeast(17) || !bytes.Contains(text, []byte("{{}"))) {
			t.Fatalf("%q:\n got %q\nwant %q", text, got, want)
		}
		if back, oid, err := ParseArrayBinary([]byte(want.binary)); want.code == "" && (err != nil || oid != oidText || string(back.AppendText(nil)) != want.text) {
			t.Fatalf("%q in binary: got %+v, %d, %v", text, back, oid, err)
		}
	})
}
