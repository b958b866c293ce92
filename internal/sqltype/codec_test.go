package sqltype

import (
	"bytes"
	"encoding/hex"
	"reflect"
	"strings"
	"testing"

	"pgseal/internal/pgerr"
)

// Blind indexes in users' databases depend on these bytes. Never change a line.
var equalityKeys = []struct {
	of    Type
	key   string
	texts []string
}{
	{Text, "c3a920", []string{"é "}},
	{Varchar, "6120", []string{"a "}},
	{Char, "2061", []string{" a", " a   "}},
	{Bytea, "00ff", []string{`\x00FF`, `\000\377`}},
	{Bool, "01", []string{"t", "yes"}},
	{Int2, "fffe", []string{"-2"}},
	{Int4, "00000100", []string{"256", " +0256"}},
	{Int8, "0000000100000000", []string{"4294967296"}},
	{Numeric, "000200000000000000011388", []string{"1.5", "1.500", "15e-1"}},
	{Numeric, "00010001400000000001", []string{"-10000", "-1e4", "-10000.00"}},
	{Numeric, "0000000000000000", []string{"0", "-0.00"}},
	{Numeric, "00000000c0000000", []string{"NaN"}},
	{Numeric, "00000000d0000000", []string{"Infinity"}},
	{Date, "ffffffff", []string{"1999-12-31", "Dec 31, 1999"}},
	{Timestamp, "00000000000f4240", []string{"2000-01-01 00:00:01"}},
	{Timestamptz, "0000000000000000", []string{"2000-01-01 01:00+01", "2000-01-01T00:00:00Z"}},
	{UUID, "a0eebc999c0b4ef8bb6d6bb9bd380a11", []string{"A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11"}},
	{JSONB, "017b2262223a205b312e352c203130305d2c20226161223a20225c6e227d",
		[]string{`{"aa":"\n","b":[1.5,100]}`, `{"b": 0, "b": [1.50, 1e2], "a\u0061": "\u000a"}`}},
}

func TestEqualityKeysAreFrozen(t *testing.T) {
	for _, c := range equalityKeys {
		for _, text := range c.texts {
			v, err := c.of.FromText([]byte(text), Settings{})
			if got := hex.EncodeToString(c.of.EqualityKey(v)); err != nil || got != c.key {
				t.Errorf("%s %q: got %s, %v; want %s", c.of, text, got, err, c.key)
			}
		}
	}
}

func TestRefusalsAndLimits(t *testing.T) {
	for _, c := range []struct {
		of         Type
		text, code string
		settings   Settings
	}{
		{Date, "today", "0A000", Settings{}},
		{Timestamptz, "now", "0A000", Settings{}},
		{Timestamptz, "2020-01-02 03:04 IST", "0A000", Settings{}},
		{Timestamptz, "2020-01-02 03:04 Mars/Olympus", "0A000", Settings{}},
		{Timestamptz, "2020-01-02 03:04", "0A000", Settings{TimeZone: "localtime"}},
		{Int4, "1_000", "22P02", Settings{ServerVersion: 150000}},
		{Numeric, "0x1F", "22P02", Settings{ServerVersion: 150000}},
		{JSON, strings.Repeat("[", 1_000_000), "54001", Settings{}},
		{JSONB, strings.Repeat(`{"a":`, 1_000_000), "54001", Settings{}},
		{JSONB, "[" + strings.Repeat("[],", maxJSONBNodes) + "1]", "54000", Settings{}},
		{JSONB, "[" + strings.Repeat("1e100000,", 200) + "1]", "54000", Settings{}},
	} {
		_, err := c.of.FromText([]byte(c.text), c.settings)
		if e := pgerr.From(err); e.Code != c.code || c.code == "0A000" && e.Hint == "" {
			t.Errorf("%s %.30q: got %+v, want %s", c.of, c.text, e, c.code)
		}
	}
}

func TestValueOfAnotherTypeIsCorrupt(t *testing.T) {
	for _, of := range []Type{Int4, Numeric, Bool, Date, Timestamptz, UUID, JSONB} {
		if _, err := of.AppendText(nil, []byte("hush-0123"), Settings{}); pgerr.From(err).Code != pgerr.CodeCorrupt {
			t.Errorf("%s: got %v", of, err)
		}
	}
}

func TestOutputAllocatesNothing(t *testing.T) {
	dst := make([]byte, 0, 100)
	settings := Settings{DateStyle: "Postgres, DMY", TimeZone: "Europe/Berlin"}
	for _, c := range equalityKeys {
		v, _ := c.of.FromText([]byte(c.texts[0]), settings)
		if n := testing.AllocsPerRun(5, func() { dst, _ = c.of.AppendText(dst[:0], v, settings) }); n != 0 {
			t.Errorf("%s: %v allocations", c.of, n)
		}
	}
}

// checkRoundTrip holds for every value: both of its forms read back as itself.
func checkRoundTrip(t *testing.T, of Type, v []byte) {
	settings := Settings{TimeZone: "America/New_York"}
	text, err := of.AppendText(nil, v, settings)
	if err != nil {
		t.Fatalf("%s %q: %v", of, v, err)
	}
	if back, err := of.FromText(text, settings); err != nil || !bytes.Equal(back, v) && string(text) != "NaN" {
		t.Fatalf("%s %q prints as %q, which reads as %q, %v", of, v, text, back, err)
	}
	if back, err := of.FromBinary(of.AppendBinary(nil, v)); err != nil || !bytes.Equal(back, v) {
		t.Fatalf("%s %q is received as %q, %v", of, v, back, err)
	}
}

func FuzzValuesRoundTrip(f *testing.F) {
	for _, c := range equalityKeys {
		key, _ := hex.DecodeString(c.key)
		f.Add(key)
		f.Add([]byte(c.texts[len(c.texts)-1]))
	}
	f.Add([]byte("1931-02-30 hush"))
	f.Fuzz(func(t *testing.T, input []byte) {
		for _, of := range allTypes {
			fromText, textErr := of.FromText(input, Settings{})
			fromBinary, binaryErr := of.FromBinary(input)
			for i, err := range []error{textErr, binaryErr} {
				if err == nil {
					checkRoundTrip(t, of, [][]byte{fromText, fromBinary}[i])
				} else if e := pgerr.From(err); e.Rule == "internal" || strings.Contains(e.Message+e.Hint, "hush") {
					t.Fatalf("%s %q: %+v", of, input, e)
				}
			}
		}
	})
}

func FuzzArraysRoundTrip(f *testing.F) {
	f.Add([]byte(`[0:1][1:2]={{a,NULL},{"\"",""}}`))
	f.Add(Array{Dims: []Dim{{2, 1}}, Elems: [][]byte{[]byte("null"), nil}}.AppendBinary(nil, oidText))
	f.Fuzz(func(t *testing.T, input []byte) {
		a, err := ParseArrayText(input)
		if err != nil {
			if a, _, err = ParseArrayBinary(input); err != nil {
				return
			}
		}
		text := a.AppendText(nil)
		if back, _, err := ParseArrayBinary(a.AppendBinary(nil, oidText)); err != nil || !bytes.Equal(back.AppendText(nil), text) {
			t.Fatalf("%q comes back from binary as %+v, %v", text, back, err)
		}
		if back, err := ParseArrayText(text); CheckEncoding(text) == nil && len(a.Elems) > 0 && !reflect.DeepEqual(back, a) {
			t.Fatalf("%q reads as %+v, %v; want %+v", text, back, err, a)
		}
	})
}
