package stored

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"testing"

	"pgseal/internal/config"
	"pgseal/internal/pgerr"
	"pgseal/internal/pgtest"
	"pgseal/internal/sqltype"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

func same(a, b *Value) bool { return bytes.Equal(a.AppendBinary(nil), b.AppendBinary(nil)) }

func TestFormsArePostgreSQLs(t *testing.T) {
	conn := pgtest.NewDatabase(t).Connect(t, "app").PgConn()
	random := rand.New(rand.NewPCG(1, 2))
	awkward := func(alphabet string) (b []byte) {
		for range random.IntN(5) {
			b = append(b, alphabet[random.IntN(len(alphabet))])
		}
		return b
	}
	setup := `CREATE TYPE sealed AS (encrypted bytea, hash bytea, next_hash bytea, last4 text)`
	for _, output := range []string{"hex", "escape"} {
		if _, err := conn.Exec(t.Context(), setup+"; SET bytea_output = "+output).ReadAll(); err != nil {
			t.Fatal(err)
		}
		setup = ""
		var got Value
		for range 300 {
			const text, binary = `"\,() x1'`, "\"\\,() x1\x00\xff"
			v := &Value{awkward(binary), awkward(binary), awkward(binary), awkward(text)}
			// Each form goes in, and the other comes out.
			result := conn.ExecParams(t.Context(), `SELECT $1::sealed, $2::sealed`,
				[][]byte{v.AppendText(nil), v.AppendBinary(nil)}, nil, []int16{0, 1}, []int16{1, 0}).Read()
			if result.Err != nil {
				t.Fatal(result.Err)
			}
			for i, parse := range []func([]byte) error{got.ParseBinary, got.ParseText} {
				if err := parse(result.Rows[0][i]); err != nil || !same(&got, v) {
					t.Fatalf("%q: got %q, %v; want %q", result.Rows[0][i], got, err, *v)
				}
			}
		}
	}
}

var malformed = []string{
	``, `()`, `("\\x01","\\x","\\x",)`, `("\\x01",,"\\x","")`, `("\\x0","\\x","\\x","")`, `("\\x01","\\x","")`,
	`("\\x01","\\x","\\x","","")`, `("\\x01","\\x","\\x","")x`, `("\\x01","\\x","\\x","`, `("\\400","","","")`,
	"\x00\x00\x00\x04\x00\x00\x00\x11\xff\xff\xff\xff", "\x00\x00\x00\x03",
}

func TestMalformedValuesAreCorrupt(t *testing.T) {
	var v Value
	for _, text := range malformed {
		for _, parse := range []func([]byte) error{v.ParseText, v.ParseBinary} {
			if err := parse([]byte(text)); pgerr.From(err).Code != pgerr.CodeCorrupt {
				t.Errorf("%q: %v", text, err)
			}
		}
	}
}

// What parses survives both forms, and parsing leaves its input alone.
func FuzzParse(f *testing.F) {
	for _, text := range append(malformed, `("\\x0102","\\x","\\x",6789)`, `("\\001""a",b,"","a\\")`) {
		f.Add([]byte(text))
	}
	f.Add((&Value{Encrypted: []byte{1}, Last4: []byte("6789")}).AppendBinary(nil))
	f.Fuzz(func(t *testing.T, input []byte) {
		var v, text, binary Value
		original := bytes.Clone(input)
		if v.ParseText(input) != nil && v.ParseBinary(input) != nil {
			return
		}
		if text.ParseText(v.AppendText(nil)) != nil || binary.ParseBinary(v.AppendBinary(nil)) != nil ||
			!same(&v, &text) || !same(&v, &binary) || !bytes.Equal(input, original) {
			t.Fatalf("%q became %q, then %q and %q", original, v, text, binary)
		}
	})
}

// Stored hashes depend on these answers, so they must never change.
func TestFrozenNormalization(t *testing.T) {
	for _, c := range []struct {
		typ                  sqltype.Type
		how                  config.Normalize
		value, hashed, last4 string
	}{
		{sqltype.Text, config.Digits, "123-45-6789", "123456789", "6789"},
		{sqltype.Text, config.Digits, "123-45-67", "1234567", ""},
		{sqltype.Text, config.Digits, "not known", "\xffnot known", ""},
		{sqltype.Text, config.Digits, "١٢٣", "\xff١٢٣", ""},
		{sqltype.Text, config.Digits, "", "", ""},
		{sqltype.Text, config.Lowercase, " Åse@BLÅBÆR", " åse@blåbær", "åbær"},
		{sqltype.Text, "", "ÅÅÅÅÅÅÅ", "ÅÅÅÅÅÅÅ", ""},
		{sqltype.Char, "", "AB123456  ", "AB123456", "3456"},
		{sqltype.Bytea, "", "12345678", "12345678", ""},
	} {
		entry := &config.Column{Type: c.typ, Normalize: c.how}
		hashed := AppendHashed(nil, entry, []byte(c.value))
		if got, want := fmt.Sprintf("%q %q", hashed, Last4(entry, hashed)), fmt.Sprintf("%q %q", c.hashed, c.last4); got != want {
			t.Errorf("%q: got %s, want %s", c.value, got, want)
		}
	}
}

// Two values hash alike exactly if they are identical, or have the same digits and some.
func FuzzDigits(f *testing.F) {
	f.Add("n/a", "none")
	f.Add("1-2", "12")
	f.Add("", "-")
	entry := &config.Column{Type: sqltype.Text, Normalize: config.Digits}
	f.Fuzz(func(t *testing.T, a, b string) {
		digits := Normalized(entry, []byte(a))
		want := a == b || len(digits) > 0 && bytes.Equal(digits, Normalized(entry, []byte(b)))
		if got := bytes.Equal(AppendHashed(nil, entry, []byte(a)), AppendHashed(nil, entry, []byte(b))); got != want {
			t.Fatalf("%q and %q: alike is %v", a, b, got)
		}
	})
}
