//go:build !race

// Under the race detector sync.Pool drops what it is given, and so allocates.

package keyring

import (
	"errors"
	"testing"

	"pgseal/internal/stored"
)

// roundTrip is all that the proxy does with one value.
func roundTrip(f *fixture) func() {
	r, ctx := f.open(Options{}), f.Context()
	opener, value := r.NewOpener(), []byte("123-45-6789")
	var sealed, parsed stored.Value
	var buffer []byte
	return func() {
		keys, err := r.View().Column(f.ssn)
		if err == nil {
			err = keys.Seal(ctx, &sealed, value)
		}
		buffer = sealed.AppendText(buffer[:0])
		err = errors.Join(err, parsed.ParseText(buffer))
		buffer = parsed.AppendBinary(buffer[:0])
		if err = errors.Join(err, parsed.ParseBinary(buffer)); err == nil {
			buffer, err = keys.Hash(buffer[:0], value)
		}
		if err == nil {
			buffer, _, err = opener.Open(ctx, f.ssn, buffer[:0], parsed.Encrypted)
		}
		opener.Release()
		if err != nil {
			f.Fatal(err)
		}
	}
}

func TestHotPathDoesNotAllocate(t *testing.T) {
	equal(t, "allocations", testing.AllocsPerRun(5000, roundTrip(newFixture(t, ""))), 0)
}

func BenchmarkRoundTrip(b *testing.B) {
	run := roundTrip(newFixture(b, ""))
	for b.Loop() {
		run()
	}
}
