package pgtest

import (
	"flag"
	"strconv"
)

// SeedProperties makes rapid's property tests repeatable and gives each this
// many cases. Call it from TestMain. The flags -rapid.seed (0 for a random
// one) and -rapid.checks still override it.
func SeedProperties(checks int) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": strconv.Itoa(checks), "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err) // the test binary does not import rapid
		}
	}
}
