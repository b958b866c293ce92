package schema

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"pgseal/crypto"
	"pgseal/internal/config"
	"pgseal/internal/keyring"
	"pgseal/internal/pgerr"
	"pgseal/internal/stored"
)

type uniqueIndex struct {
	object string
	indexRow
}

// probe reads a table's values where they could stop its step.
func (p *planner) probe(ctx context.Context, t *table, uniques []uniqueIndex) error {
	for _, c := range t.conversions {
		if c.action == actionUnseal && c.column.NotNull {
			if err := p.probeShredded(ctx, t, c); err != nil {
				return err
			}
		}
		if c.action == actionAdopt || c.action == actionReseal && c.from.Type != c.to.Type {
			if ok, err := p.probeValues(ctx, t, c); err != nil || !ok {
				return err
			}
		}
	}
	for _, index := range uniques {
		if slices.Contains(t.oids(), index.Table) {
			if err := p.probeUnique(ctx, t, index); err != nil {
				return err
			}
		}
	}
	return nil
}

func (p *planner) probeShredded(ctx context.Context, t *table, c *conversion) error {
	var found bool
	sql := fmt.Sprintf("SELECT EXISTS (SELECT FROM %s WHERE (%s).encrypted = $1)", t.sql(), ident(c.name))
	err := p.pool.QueryRow(ctx, sql, []byte(crypto.Shredded)).Scan(&found)
	if found {
		p.block(config.JoinName(t.Schema, t.Name, c.name), "it is NOT NULL and has shredded values, which become NULL",
			fmt.Sprintf("Delete those rows, or run ALTER TABLE %s ALTER %s DROP NOT NULL.", t.sql(), ident(c.name)))
	}
	return err
}

// opening returns a converter that can open values, and no more.
func (p *planner) opening(ctx context.Context, c *conversion) (*converter, error) {
	if c.from == nil {
		return &converter{conversion: c}, nil
	}
	ring, err := p.keys(ctx)
	if err != nil {
		return nil, err
	}
	return &converter{conversion: c, opener: ring.NewOpener()}, nil
}

func isCorrupt(err error) bool {
	e, ok := errors.AsType[*pgerr.Error](err)
	return ok && e.Code == pgerr.CodeCorrupt
}

// probeValues reports whether every value opens and fits its new type.
func (p *planner) probeValues(ctx context.Context, t *table, c *conversion) (bool, error) {
	name, fix := config.JoinName(t.Schema, t.Name, c.column.Name), "Correct the value, or choose a wider type."
	if c.action == actionAdopt {
		fix = fmt.Sprintf("Give %s the application's keys with `pgseal keys import`, and set its aad to what the application used.", c.to.Name)
	}
	run, err := p.opening(ctx, c)
	if errors.Is(err, keyring.ErrNotInstalled) {
		p.block(name, "there are no keys to open it with", fix)
		return false, nil
	}
	if err != nil {
		return false, err
	}
	defer run.opener.Release()
	var where string
	err = p.readAll(ctx, t, t.leaves(), reading{columns: []string{"t." + ident(c.column.Name)}, visit: func(ctid []byte, values [][]byte) (err error) {
		if values[0] != nil {
			if _, _, err = run.open(ctx, values[0]); err != nil {
				where = rowName(ctid)
			}
		}
		return err
	}})
	if fault, ok := errors.AsType[valueError](err); ok {
		p.block(name, fmt.Sprintf("%v, first at %s", fault, where), fix)
		return false, nil
	}
	return true, err
}

func (p *planner) readAll(ctx context.Context, t *table, leaves []member, r reading) error {
	var done int64
	r.rate = p.opts.Rate
	r.after = func(rows int64) error {
		done += rows
		p.opts.Progress("checking "+t.label(), done, t.rows)
		return nil
	}
	for _, r.from = range leaves {
		if err := p.read(ctx, p.pool, r); err != nil {
			return err
		}
	}
	return nil
}

// uniqueKeys returns what to read for each of an index's keys, with a converter
// for those that are converted, and whether any of them will compare differently.
func (p *planner) uniqueKeys(ctx context.Context, t *table, index uniqueIndex) (columns []string, converters []*converter, changes bool, err error) {
	for _, key := range index.Keys[:index.KeyCount] {
		i := slices.IndexFunc(t.conversions, func(c *conversion) bool {
			return c.to != nil && (namesColumn(keyColumn(key), c.column.Name) || c.action == actionAdopt && namesColumn(key, c.name+"_hash"))
		})
		if i < 0 {
			columns, converters = append(columns, "("+key+")::text"), append(converters, nil)
			continue
		}
		c := t.conversions[i]
		run, err := p.opening(ctx, c)
		if err != nil {
			return nil, nil, false, err
		}
		columns, converters = append(columns, "t."+ident(c.column.Name)), append(converters, run)
		changes = changes || c.to.Search && c.to.Normalize != "" && (c.action != actionReseal || c.from.Normalize != c.to.Normalize)
	}
	return columns, converters, changes, nil
}

// probeUnique finds rows that are distinct now and equal once normalized. The
// server does the grouping, so memory stays flat, on digests under a throwaway key.
func (p *planner) probeUnique(ctx context.Context, t *table, index uniqueIndex) error {
	columns, converters, changes, err := p.uniqueKeys(ctx, t, index)
	if err != nil || !changes {
		return err
	}
	covered := &table{Relation: t.Relation, family: t.family}
	if m := t.family[slices.Index(t.oids(), index.Table)]; m.Kind == "r" {
		covered.family = []member{m}
	}
	tx, err := p.pool.Begin(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback(ctx) }() // which drops the table
	if err := execAll(ctx, tx, "CREATE TEMP TABLE pgseal_digests (digest uuid, place tid)"); err != nil {
		return err
	}
	out := &copier{conn: tx.Conn().PgConn(), table: "pg_temp.pgseal_digests"}
	mac := hmac.New(sha256.New, []byte(rand.Text()))
	var key, digest []byte
	err = p.readAll(ctx, t, covered.leaves(), reading{columns: columns, where: index.Where, visit: func(ctid []byte, values [][]byte) (err error) {
		if key, err = appendKey(ctx, key[:0], converters, values); err != nil || len(key) == 0 {
			return err
		}
		mac.Reset()
		mac.Write(key)
		digest = mac.Sum(digest[:0])
		err = out.row(ctx, 2)
		out.fields(digest[:16], ctid)
		return err
	}})
	if err == nil {
		err = out.send(ctx)
	}
	if err = cmp.Or(err, out.wait()); err != nil {
		return err
	}
	var groups int64
	var example *string
	err = tx.QueryRow(ctx, `SELECT count(*), min(format('%s and %s', first, last)) FROM (
		SELECT min(place) AS first, max(place) AS last FROM pg_temp.pgseal_digests GROUP BY digest HAVING count(*) > 1) g`).Scan(&groups, &example)
	if err != nil || groups == 0 {
		return err
	}
	p.block(index.object, fmt.Sprintf("values collide once normalized (%d groups, such as the rows at ctid %s)", groups, *example),
		"Merge or correct those rows, or remove normalize.")
	return nil
}

// appendKey appends what makes a row unique. It returns nothing for a key with a NULL, which collides with none.
func appendKey(ctx context.Context, key []byte, converters []*converter, values [][]byte) ([]byte, error) {
	for i, value := range values {
		if value == nil {
			return key[:0], nil
		}
		start := len(key)
		if c := converters[i]; c == nil {
			key = append(key, value...)
		} else if value, shredded, err := c.open(ctx, value); err != nil || shredded {
			return key[:0], err
		} else {
			key = stored.AppendHashed(key, c.to, value)
		}
		key = binary.BigEndian.AppendUint32(key, uint32(len(key)-start))
	}
	return key, nil
}
