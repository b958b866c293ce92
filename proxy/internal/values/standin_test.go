package values

import (
	"strings"
	"testing"

	"pgseal/internal/plan"
	"pgseal/internal/sqltype"
)

func newSession(t *testing.T) func(plan.Value, string) string {
	in := &Inbound{Settings: &Settings{Encoding: "UTF8"}, Tokens: &Tokens{}}
	return func(v plan.Value, text string) string {
		t.Helper()
		out, null, counted, err := in.Append(t.Context(), nil, &v, Source{Data: []byte(text)}, false)
		if err != nil || null || counted != 0 {
			t.Fatalf("%q: null %t, %d values, %v", text, null, counted, err)
		}
		return string(out)
	}
}

func TestTokensShowEqualityWithinOneSession(t *testing.T) {
	send, other := newSession(t), newSession(t)
	text := plan.Value{Op: plan.Token, Input: sqltype.Text}
	first := send(text, "secret")
	if first != send(text, "secret") || first == send(text, "Secret") || strings.Contains(first, "secret") {
		t.Errorf("the token %s does not stand for its value alone", first)
	}
	if first == other(text, "secret") {
		t.Error("two sessions share a token")
	}
	if send(plan.Value{Op: plan.Token, Input: sqltype.Int2}, "7") != send(plan.Value{Op: plan.Token, Input: sqltype.Numeric}, "7.00") {
		t.Error("7 and 7.00 have different tokens")
	}
}

func TestEmptinessShowsNothingElse(t *testing.T) {
	send := newSession(t)
	trimmed := plan.Value{Op: plan.Emptiness, Input: sqltype.Text, Fold: plan.Lower | plan.TrimLeft | plan.TrimRight}
	if one, two := send(trimmed, " Å "), send(trimmed, "secret"); one == "" || one != two {
		t.Errorf("got %q and %q", one, two)
	}
	if got := send(trimmed, "  "); got != "" {
		t.Errorf("spaces became %q", got)
	}
}
