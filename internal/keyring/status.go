package keyring

import (
	"cmp"
	"context"
	"slices"
	"time"
)

// KeyStatus describes one key version. Its JSON form is the output of `keys list --json`.
type KeyStatus struct {
	Column       string     `json:"column"`
	Purpose      Purpose    `json:"purpose"`
	Version      string     `json:"version"`
	State        KeyState   `json:"state"`
	Phase        Phase      `json:"phase,omitempty"` // 1 to 5, of an index key that is being rotated in
	Fingerprint  string     `json:"fingerprint"`
	Created      time.Time  `json:"created"`
	AgeSeconds   int64      `json:"age_seconds"`
	Due          *time.Time `json:"due,omitempty"` // of a current key, under rotate_after
	Overdue      bool       `json:"overdue"`       // past Due or half of SealLimit, or disabled and past DestroyAfter
	Seals        int64      `json:"seals"`
	SealLimit    int64      `json:"seal_limit,omitempty"`
	DestroyAfter *time.Time `json:"destroy_after,omitempty"` // once destroyed, when that was
}

// Status lists every key version as the database has it now, by column, purpose and age.
func (r *Ring) Status(ctx context.Context) ([]KeyStatus, error) {
	s, err := readSnapshot(ctx, r.pool)
	if err != nil {
		return nil, err
	}
	if err := s.verify(r.secret); err != nil {
		return nil, err
	}
	cfg, now := r.View().cfg, time.Now()
	list := make([]KeyStatus, 0, len(s.Keys))
	for _, k := range s.Keys {
		status := KeyStatus{
			Column: k.Name, Purpose: k.Purpose, Version: k.Version, State: k.State, Phase: k.Phase,
			Fingerprint: k.Fingerprint, Created: k.Created.UTC(), AgeSeconds: int64(now.Sub(k.Created).Seconds()),
			DestroyAfter: k.DestroyAfter,
		}
		if k.Purpose == Data {
			status.Seals, status.SealLimit = s.uses[k.Fingerprint], SealLimit
		}
		// A key that the map no longer uses cannot be rotated, so it is never due.
		if entry := cfg.Entry(k.Name); k.State == Current && Uses(entry, k.Purpose) {
			if period := cmp.Or(entry.RotateAfter, cfg.Keys.RotateAfter); period > 0 {
				status.Due = new(status.Created.Add(period))
			}
			status.Overdue = status.Due != nil && now.After(*status.Due) || status.Seals >= SealWarning
		}
		if k.State == Disabled && k.DestroyAfter != nil {
			status.Overdue = now.After(*k.DestroyAfter)
		}
		list = append(list, status)
	}
	slices.SortStableFunc(list, func(a, b KeyStatus) int {
		return cmp.Or(cmp.Compare(a.Column, b.Column), cmp.Compare(a.Purpose, b.Purpose))
	})
	return list, nil
}
