package schema

import (
	"fmt"
	"runtime"
	"testing"
	"time"
)

// BenchmarkApply seals three columns, two of them searchable. Run it with -benchtime 1x.
func BenchmarkApply(b *testing.B) {
	for _, millions := range []int{1, 10} {
		b.Run(fmt.Sprintf("%dM", millions), func(b *testing.B) {
			var locked time.Duration
			for range b.N {
				b.StopTimer()
				f := newFixture(b, fmt.Sprintf(`CREATE TABLE customers AS
					SELECT n AS id, 'Customer ' || n AS name, 'customer' || n || '@example.org' AS email,
						to_char(900000000 + n, 'FM000-00-0000') AS ssn, (4000000000000000 + n)::text AS card, 'Oslo' AS city
					FROM generate_series(1, %d000000) n;
					ALTER TABLE customers ADD PRIMARY KEY (id); ANALYZE customers`, millions),
					`customers.email: {search: true, normalize: lowercase}, customers.card: {mask: "**** ####"},
					customers.ssn: {search: true, normalize: digits, mask: "***-**-####"}`)
				b.StartTimer()
				result, err := f.carryOut(f.plan())
				f.must(err)
				locked += result.LongestLock
			}
			var memory runtime.MemStats
			runtime.ReadMemStats(&memory)
			b.ReportMetric(float64(b.N*millions)*1e6/b.Elapsed().Seconds(), "rows/s")
			b.ReportMetric(locked.Seconds()/float64(b.N), "locked-s")
			b.ReportMetric(float64(memory.Sys)/(1<<20), "peak-MiB")
		})
	}
}
