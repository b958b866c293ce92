package scrub

import (
	"strings"
	"testing"
)

func TestMessage(t *testing.T) {
	hash, sealed := strings.Repeat("ab", 32), "0131"+strings.Repeat("c0", 40)
	for text, want := range map[string]string{
		`Key (((email).hash))=(\x` + hash + `) already exists.`:                       `Key (email)=([sealed]) already exists.`,
		`Key (id, (("Tax no").next_hash))=(7, \x` + hash + `) already exists.`:        `Key (id, "Tax no")=(7, [sealed]) already exists.`,
		`Key (id, ((ssn).hash))=(7, \253a)\001) is duplicated.`:                       `Key (id, ssn)=([sealed]) is duplicated.`,
		`Failing row contains (1, null, ("\\x` + sealed[:59] + `..., Oslo).`:          `Failing row contains (1, null, [sealed], Oslo).`,
		`row is (1,"(""\\\\x` + sealed + `"",""\\\\x` + hash + `"",""\\\\x"",0001)")`: `row is (1,"[sealed]")`,
		`value ("\\0011` + strings.Repeat(`\\300`, 11) + `..., next`:                  `value [sealed], next`,
		`Key (digest)=(\x` + hash + `) already exists.`:                               `Key (digest)=(\x` + hash + `) already exists.`,
		`Failing row contains (\x` + sealed[:59] + `..., a, b, c).`:                   `Failing row contains (\x` + sealed[:59] + `..., a, b, c).`,
		`value ("a b",c,d,e) is ("long...`:                                            `value ("a b",c,d,e) is ("long...`,
		`relation "x" does not exist`:                                                 `relation "x" does not exist`,
	} {
		if got := Message(text); got != want {
			t.Errorf("%s\n got %s\nwant %s", text, got, want)
		}
	}
}

func TestPlan(t *testing.T) {
	for _, hash := range []string{`\x` + strings.Repeat("0f", 32), `a''\263b\001`} {
		line := `Filter: ((city = 'Oslo'::text) AND ((ssn).hash = '` + hash + `'::bytea))`
		if got, want := Plan(line), `Filter: ((city = 'Oslo'::text) AND ((ssn).hash = '[sealed]'::bytea))`; got != want {
			t.Errorf("got %s", got)
		}
	}
}
