package integration

import (
	"strings"
	"testing"

	"pgseal/integration/internal/harness"
)

func TestExplain(t *testing.T) {
	env, _ := startPeople(t, "")
	for _, c := range []struct {
		role, sql string
		code      int
		want      []string
	}{
		{"app", "SELECT 1", 0, []string{"untouched"}},
		{"app", "UPDATE people SET notes = $1 WHERE ssn = '900-11-0001'", 0,
			[]string{"rewritten", "<? hashed for people.ssn>", "$1 = <$1 sealed for people.notes>", "searches   people.ssn"}},
		{"app", "CREATE TABLE later (iban text)", 0, []string{`pgseal."later.iban"`, "CREATE INDEX"}},
		{"app", "SELECT id FROM people WHERE ssn > '900-11-0001'", 1, []string{"refused", "0A000", "hint"}},
		{"intern", "SELECT ssn FROM people", 1, []string{"42501", "grant.reveal"}},
	} {
		result := env.Try("explain", "--role", c.role, c.sql)
		if result.Code != c.code || harness.FindCanary([]byte(result.Stdout+result.Stderr)) != "" {
			t.Errorf("%s: %+v", c.sql, result)
		}
		for _, want := range c.want {
			if !strings.Contains(result.Stdout, want) {
				t.Errorf("%s: no %q in\n%s", c.sql, want, result.Stdout)
			}
		}
	}
	if harness.Value[bool](t, env.Direct("app"), "SELECT to_regclass('later') IS NOT NULL") {
		t.Error("explain ran the statement")
	}
}
