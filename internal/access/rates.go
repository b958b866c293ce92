package access

import (
	"sync"
	"time"

	"golang.org/x/time/rate"

	"pgseal/internal/config"
	"pgseal/internal/pgerr"
)

// Rates enforces the roles' rate limits across the connections of one proxy.
// The zero value is ready. A reload that keeps a limit keeps what was used of it.
type Rates struct {
	mu      sync.Mutex
	buckets map[bucketKey]*bucket
}

type bucketKey struct{ role, setting string }

type bucket struct {
	limit   config.Rate
	limiter *rate.Limiter
}

// Reveal takes n values from the role's allowance.
func (r *Rates) Reveal(p Profile, n int) error {
	if n == 0 || p.role == nil || p.role.RevealRate.Values == 0 {
		return nil
	}
	return r.take(bucketKey{p.Name, "reveal_rate"}, p.role.RevealRate, n)
}

// Search takes n values from the role's allowance.
func (r *Rates) Search(p Profile, n int) error {
	if n == 0 || p.role == nil || p.role.SearchRate.Values == 0 {
		return nil
	}
	return r.take(bucketKey{p.Name, "search_rate"}, p.role.SearchRate, n)
}

func (r *Rates) take(key bucketKey, limit config.Rate, n int) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	b := r.buckets[key]
	if b == nil || b.limit != limit {
		if r.buckets == nil {
			r.buckets = map[bucketKey]*bucket{}
		}
		b = &bucket{limit, rate.NewLimiter(rate.Limit(float64(limit.Values)/limit.Per.Seconds()), limit.Values)}
		r.buckets[key] = b
	}
	if b.limiter.AllowN(time.Now(), n) {
		return nil
	}
	return pgerr.New(pgerr.CodeLimit, "role %q is past its %s of %d values in %s", key.role, key.setting, limit.Values, limit.Per).
		WithRule("role."+key.setting).
		WithHint("Wait and ask for fewer values, or raise roles.%s.%s in the column map.", key.role, key.setting)
}
