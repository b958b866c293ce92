package schema

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/keyring"
	"pgseal/internal/pgerr"
	"pgseal/internal/sqltype"
	"pgseal/internal/stored"
)

// Report is what Verify found. Its JSON form is the output of `pgseal verify --json`.
type Report struct {
	Columns  []*ColumnReport `json:"columns"`
	Problems []string        `json:"problems"` // none when all is well
	Notes    []string        `json:"notes"`    // what was not checked
}

// ColumnReport counts one stored column's values.
type ColumnReport struct {
	Column   string `json:"column"`
	Opened   int64  `json:"opened"`
	Shredded int64  `json:"shredded"`
	Failed   int64  `json:"failed"`
}

func (r *Report) problem(format string, args ...any) {
	r.Problems = appendNew(r.Problems, fmt.Sprintf(format, args...))
}

// Verify checks the catalog against the map, opens every stored value, and
// checks its blind index and last4. It changes nothing.
func (d *Database) Verify(ctx context.Context) (*Report, error) {
	if _, err := d.keys(ctx); err != nil {
		return nil, err
	}
	p, err := d.newPlanner(ctx)
	if err != nil {
		return nil, err
	}
	report := &Report{Columns: []*ColumnReport{}, Problems: []string{}, Notes: []string{}}
	if err := p.verifyCatalog(ctx, report); err != nil {
		return nil, err
	}
	for _, r := range p.cat.Sorted() {
		if r.Kind != 'r' && r.Kind != 'm' {
			continue
		}
		if err := d.verifyRelation(ctx, r, report); err != nil {
			return nil, fmt.Errorf("reading %s: %w", label(r.Schema, r.Name), err)
		}
	}
	return report, nil
}

func (p *planner) verifyCatalog(ctx context.Context, report *Report) error {
	missing, err := keyring.Missing(ctx, p.pool, p.cfg)
	if err != nil {
		return err
	}
	for _, entry := range p.cfg.Owners() {
		if t := p.cat.TypeNamed(catalog.TypeName(entry)); t == nil {
			missing = append(missing, "sealed type of "+entry.Name)
		} else if t.Drift != "" {
			report.problem("%s", t.Drift)
		}
	}
	for _, index := range p.missingIndexes() {
		missing = append(missing, "blind index on "+index.name())
	}
	for _, what := range missing {
		report.problem("missing: %s", what)
	}
	for _, r := range p.cat.Sorted() {
		if r.Drift != "" {
			report.problem("%s", r.Drift)
		}
	}
	left, err := p.stagingTables(ctx)
	for _, name := range left {
		report.problem("an apply or unseal has not finished: pgseal.%s is still there", name)
	}
	return err
}

// checker verifies one column's values.
type checker struct {
	ColumnReport
	array  bool
	entry  *config.Column
	keys   *keyring.ColumnKeys // nil where the blind index and last4 cannot be judged
	opener *keyring.Opener
	first  string // the first failure

	value       stored.Value
	plain, hash []byte
}

func (d *Database) newChecker(r *catalog.Relation, col *catalog.Column, report *Report) *checker {
	name := config.JoinName(r.Schema, r.Name, col.Name)
	if col.Holder {
		report.Notes = append(report.Notes, name+" has sealed values inside rows or a domain, which were not opened")
	}
	if col.Sealed == nil || col.Sealed.Malformed {
		return nil
	}
	c := &checker{ColumnReport: ColumnReport{Column: name}, array: col.Array, entry: col.Sealed.Entry, opener: d.ring.NewOpener()}
	switch view := d.ring.View(); {
	case c.entry == nil:
		if col.Sealed.Drift == "" {
			report.problem("%s is sealed, but the map has no entry %s", name, recordedName(col.Sealed))
		}
		if c.entry = recordedEntry(col.Sealed); c.entry == nil {
			return nil
		}
	case view.Rotating(c.entry):
		report.Notes = append(report.Notes, "the blind index of "+name+" was not checked, because its key is being rotated")
	default:
		c.keys, _ = view.Column(c.entry) // missing keys have been reported
	}
	return c
}

func (d *Database) verifyRelation(ctx context.Context, r *catalog.Relation, report *Report) error {
	var checkers []*checker
	var columns []string
	for _, col := range r.Columns {
		if c := d.newChecker(r, col, report); c != nil {
			checkers, columns = append(checkers, c), append(columns, "t."+ident(col.Name))
			report.Columns = append(report.Columns, &c.ColumnReport)
		}
	}
	if len(checkers) == 0 {
		return nil
	}
	t := &table{Relation: r}
	if err := t.loadFamily(ctx, d.pool); err != nil {
		return err
	}
	m, done := t.family[0], int64(0)
	if !m.Readable || m.Hidden && !m.Owned {
		report.problem("this login cannot read every row of %s; pass --database with its owner", m.label())
		return nil
	}
	visit := func(ctid []byte, values [][]byte) error {
		for i, c := range checkers {
			if err := c.checkField(ctx, ctid, values[i]); err != nil {
				return err
			}
		}
		return nil
	}
	after := func(rows int64) error {
		done += rows
		d.opts.Progress("verifying "+m.label(), done, m.Estimate)
		return nil
	}
	err := d.read(ctx, d.pool, reading{from: m, columns: columns, rate: d.opts.Rate, visit: visit, after: after})
	for _, c := range checkers {
		c.opener.Release()
		if c.Failed > 0 {
			report.problem("%s: %d of %d values fail; the first is at %s", c.Column, c.Failed, c.Failed+c.Opened+c.Shredded, c.first)
		}
	}
	return err
}

// checkField counts a bad value and goes on. It fails only if the key service does.
func (c *checker) checkField(ctx context.Context, ctid, field []byte) error {
	values := [][]byte{field}
	if c.array && field != nil {
		array, _, err := sqltype.ParseArrayBinary(field)
		if err != nil {
			return err
		}
		values = array.Elems
	}
	for _, raw := range slices.DeleteFunc(values, func(raw []byte) bool { return raw == nil }) {
		err := c.check(ctx, raw)
		if e, ok := errors.AsType[*pgerr.Error](err); ok && e.Rule == "key.unavailable" {
			return err
		}
		if err != nil {
			if c.Failed++; c.first == "" {
				c.first = fmt.Sprintf("%s: %v", rowName(ctid), err)
			}
		}
	}
	return nil
}

func (c *checker) check(ctx context.Context, raw []byte) (err error) {
	if err := c.value.ParseBinary(raw); err != nil {
		return err
	}
	var shredded bool
	if c.plain, shredded, err = c.opener.Open(ctx, c.entry, c.plain[:0], c.value.Encrypted); err != nil {
		return err
	}
	if shredded {
		c.Shredded++
		return nil
	}
	if _, err := c.entry.Type.FromBinary(c.plain); err != nil {
		return fmt.Errorf("it is not of type %s", c.entry.Type)
	}
	if c.keys != nil {
		if err := c.checkDerived(); err != nil {
			return err
		}
	}
	c.Opened++
	return nil
}

// checkDerived checks the members that the ciphertext's tag does not cover.
func (c *checker) checkDerived() (err error) {
	var last4 []byte
	if c.entry.Mask.ShowsLast4() && c.entry.Type.IsText() {
		c.hash = stored.AppendHashed(c.hash[:0], c.entry, c.plain)
		last4 = stored.Last4(c.entry, c.hash)
	}
	if !bytes.Equal(last4, c.value.Last4) {
		return errors.New("its last4 does not match the value")
	}
	if c.hash = c.hash[:0]; c.entry.Search {
		if c.hash, err = c.keys.Hash(c.hash, c.plain); err != nil {
			return err
		}
	}
	if !bytes.Equal(c.hash, c.value.Hash) {
		return errors.New("its blind index does not match the value, so lookups miss it")
	}
	return nil
}
