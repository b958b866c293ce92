package config

import "testing"

func TestMasks(t *testing.T) {
	for _, tc := range []struct {
		mask              Mask
		shown, want       string
		last4, needsValue bool
	}{
		{"", "6789", "****", false, false},
		{"[hidden]", "", "[hidden]", false, false},
		{"***-**-####", "6789", "***-**-6789", true, false},
		{"***-**-####", "", "***-**-****", true, false},
		{"***-**-####", "123456789", "***-**-****", true, false},
		{"ending in ## ##", "čćžš", "ending in čć žš", true, false},
		{"#### ##** **** ####", "4000001234567899", "4000 00** **** 7899", true, true},
		{"######******####", "4000001234567", "****************", true, true},
		{"###.***.***-##", "12345678901", "123.***.***-01", false, true},
		{"*##", "abcde", "***", false, true},
		{"#***@{domain}", "åse@example.org", "å***@example.org", false, true},
		{"#***@{domain}", "a@example.org", "****@***", false, true},
		{"#***@{domain}", "ann@example.org, bob@example.org", "****@***", false, true},
		{"***@{domain}", "no address", "***@***", false, true},
	} {
		if err := tc.mask.check(); err != nil {
			t.Errorf("%q: %v", tc.mask, err)
		}
		got := tc.mask.Append(nil, []byte(tc.shown))
		equal(t, []any{tc.want, tc.last4, tc.needsValue, true}, []any{string(got), tc.mask.ShowsLast4(), tc.mask.NeedsValue(), tc.mask.Matches(got)})
	}
}

func TestRealValuesDoNotMatchAMask(t *testing.T) {
	for mask, values := range map[Mask][]string{
		"":              {"", "***", "*****"},
		"***-**-####":   {"123-45-6789", "***-**-678", "***-**-67890"},
		"#***@{domain}": {"anna@example.org", "a***@"},
	} {
		for _, value := range values {
			if mask.Matches([]byte(value)) {
				t.Errorf("%q matches %q", value, mask)
			}
		}
	}
}
