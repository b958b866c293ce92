package keyring

import (
	"context"

	"pgseal/internal/pgerr"
)

const (
	// SealLimit is how many values one AES-GCM key may seal with random IVs (NIST SP 800-38D, 8.3).
	SealLimit int64 = 1 << 32
	// SealWarning is where pgseal starts to ask for a rotation.
	SealWarning = SealLimit / 2
	// sealStop leaves room for seals that other processes have yet to report,
	// or took with them when they were killed.
	sealStop = SealLimit - 1<<28
)

func (s *slot) countSeal() error {
	if s.others.Load()+s.seals.Add(1) <= sealStop {
		return nil
	}
	s.seals.Add(-1)
	row := s.row.Load()
	return pgerr.New(pgerr.CodeLimit, "key %s of %s has sealed as many values as AES-GCM allows", row.Version, row.Name).
		WithHint("Run `pgseal keys rotate %s`.", row.Name).WithRule("key.limit").WithColumn(row.Name)
}

// reportUses adds this process's seals to the shared counts, and learns the others'.
func (r *Ring) reportUses(ctx context.Context) {
	if r.replica.Load() {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, DefaultLease)
	defer cancel()
	for _, s := range r.View().slots {
		seals, row := s.seals.Load(), s.row.Load()
		if seals <= s.reported {
			continue
		}
		var total int64
		err := r.pool.QueryRow(ctx, `
			INSERT INTO pgseal.key_uses AS u VALUES ($1, $2)
			ON CONFLICT (fingerprint) DO UPDATE SET seals = u.seals + $2 RETURNING seals`,
			row.Fingerprint, seals-s.reported).Scan(&total)
		if err != nil {
			if r.lifetime.Err() == nil {
				r.opts.Logger.Warn("seal counts could not be reported, and will be later", "error", err)
			}
			return
		}
		s.reported = seals
		s.hear(total - seals)
		if total >= SealWarning && !s.warned.Swap(true) {
			r.opts.Logger.Warn("a data key has used half of what AES-GCM allows; rotate it",
				"column", row.Name, "version", row.Version, "seals", total)
		}
	}
}

// hear takes in the count of other processes' seals, which the database cannot make go down.
func (s *slot) hear(others int64) {
	s.others.Store(min(max(s.others.Load(), others), SealLimit))
}
