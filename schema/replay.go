package schema

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/lexer"
	"pgseal/internal/pgerr"
	"pgseal/internal/plan"
	"pgseal/internal/sqltype"
	"pgseal/rewrite"
)

// definition is an object that is dropped before its column changes, and made again after.
type definition struct {
	object string
	drop   string
	create string // empty if it is not made again
	// rewritten means that create is in the application's terms. It then goes
	// through the rewriter, so it fares as if the application had sent it to a proxy.
	rewritten bool
	after     []string

	index, constraint string // as COMMENT ON names them
	comment           string

	view           *view
	query, refresh string
}

func (r *run) replay(ctx context.Context, tx pgx.Tx, def *definition) error {
	if def.create == "" {
		return nil
	}
	statements := []string{def.create}
	if def.rewritten {
		var err error
		if statements, _, err = r.translate(ctx, tx, def.create, nil); err != nil {
			return err
		}
	}
	if def.view != nil {
		return r.replayView(ctx, tx, def, statements)
	}
	if err := r.asApplication(ctx, tx, append(statements, def.after...)...); err != nil || def.comment == "" {
		return err
	}
	return restoreComment(ctx, tx, def)
}

// restoreComment puts the comment of a constraint that has become an index after the index's mark.
func restoreComment(ctx context.Context, tx pgx.Tx, def *definition) error {
	var mark string
	if err := tx.QueryRow(ctx, `SELECT coalesce(obj_description(to_regclass(nullif($1, '')), 'pg_class'), '')`, def.index).Scan(&mark); err != nil {
		return err
	}
	target, comment := "INDEX "+def.index, def.comment
	if mark != "" {
		comment = mark + "\n" + comment
	} else if def.constraint != "" {
		target = "CONSTRAINT " + def.constraint
	}
	return execAll(ctx, tx, "COMMENT ON "+target+" IS "+literal(comment))
}

func (r *run) replayView(ctx context.Context, tx pgx.Tx, def *definition, statements []string) error {
	if def.view.Materialized {
		// The rewriter was shown a view, so that the guard does not judge columns that exist already.
		i := slices.IndexFunc(statements, func(sql string) bool { return strings.HasPrefix(sql, "CREATE VIEW ") })
		if i < 0 {
			return errors.New("the rewriter did not return a view")
		}
		statements[i] = "CREATE MATERIALIZED " + strings.TrimPrefix(statements[i], "CREATE ") + " WITH NO DATA"
	}
	if err := execAll(ctx, tx, append(statements, def.view.setOwner())...); err != nil {
		return err
	}
	revokes, err := queryColumn[string](ctx, tx, defaultGrants, def.view.sql())
	if err == nil {
		err = execAll(ctx, tx, append(revokes, def.after...)...)
	}
	if err != nil || def.refresh == "" {
		return err
	}
	return r.asApplication(ctx, tx, def.refresh)
}

func (d *Database) sessionCatalog(ctx context.Context, s session, names []string) (*catalog.Catalog, error) {
	var result []byte
	if err := s.QueryRow(ctx, catalog.SessionQuery, names).Scan(&result); err != nil {
		return nil, err
	}
	return catalog.FromSession(result, nil, d.cfg, nil)
}

// translate returns the statements that a proxy would run for sql, on the
// database as it is or, given a future, as it will be. A refusal is a *pgerr.Error.
func (d *Database) translate(ctx context.Context, s session, sql string, f future) ([]string, *plan.Plan, error) {
	var l lexer.Lexer
	scanned := l.Scan([]byte(sql), true)
	if len(scanned) != 1 {
		return nil, nil, errors.New("the server's definition is not one statement")
	}
	st := &scanned[0]
	cat, err := d.sessionCatalog(ctx, s, rewrite.Names(st))
	if err != nil {
		return nil, nil, err
	}
	f.imagine(cat, d.cfg)
	cat.Check(d.cfg, plaintextIn(cat))
	p, err := rewrite.Rewrite(rewrite.Request{
		Statement: st, Config: d.cfg, Catalog: cat, Role: "pgseal", Now: time.Now(),
		Grants: func(*config.Column) config.Grants {
			return config.GrantReveal | config.GrantMask | config.GrantSearch | config.GrantWrite
		},
		Member:   func(*config.Column) string { return "hash" },
		Prepared: func(string) *plan.Plan { return nil },
	})
	if err != nil {
		return nil, nil, err
	}
	text, err := render(p, st)
	return slices.Concat(p.Before, []string{text}, p.After), p, err
}

// plaintextIn excuses every plain column: those that are mapped belong to a later step, or are being unsealed.
func plaintextIn(cat *catalog.Catalog) (pending []catalog.Pending) {
	for _, r := range cat.Sorted() {
		for _, col := range r.Columns {
			pending = append(pending, catalog.Pending{Schema: r.Schema, Table: r.Name, Column: col.Name})
		}
	}
	return pending
}

func render(p *plan.Plan, st *lexer.Statement) (string, error) {
	if len(p.Parts) == 0 {
		return string(st.SQL), nil
	}
	var sql strings.Builder
	for _, part := range p.Parts {
		sql.WriteString(part.SQL)
		switch v := part.Value; {
		case v == nil:
		case v.Op != plan.Pass || v.Param != 0 || v.Const != nil || v.Negate:
			return "", pgerr.Unsupported("sql.definition", "it holds a constant for a sealed column")
		default:
			sql.Write(st.SQL[st.Literals[v.Literal].Start:st.Literals[v.Literal].End])
		}
	}
	return sql.String(), nil
}

// future says what columns will be once a plan is carried out, by relation and present name.
type future map[uint32]map[string]futureColumn

type futureColumn struct {
	name  string
	entry *config.Column // nil for plaintext
	plain sqltype.Type
}

func (f future) set(relation uint32, column string, outcome futureColumn) {
	if f[relation] == nil {
		f[relation] = map[string]futureColumn{}
	}
	f[relation][column] = outcome
}

// imagine edits a catalog into what it will be. Types that do not exist yet get OIDs from the top of the range.
func (f future) imagine(cat *catalog.Catalog, cfg *config.File) {
	if f == nil {
		return
	}
	for i, entry := range cfg.Owners() {
		t := cat.TypeNamed(catalog.TypeName(entry))
		if t == nil {
			t = &catalog.SealedType{Name: catalog.TypeName(entry), OID: math.MaxUint32 - 2*uint32(i), ArrayOID: math.MaxUint32 - 2*uint32(i) - 1}
			cat.Types[t.OID], cat.Types[t.ArrayOID] = t, t
		}
		t.Recorded = new(catalog.SettingsOf(entry))
	}
	for _, r := range cat.Sorted() {
		// The indexes on those columns will have been dropped.
		changing := func(column string) bool { return f[r.OID][column].name != "" }
		r.Indexes = slices.DeleteFunc(r.Indexes, func(index *catalog.Index) bool {
			return slices.ContainsFunc(index.Keys, func(key catalog.IndexKey) bool { return changing(key.Column) })
		})
		r.Keys = slices.DeleteFunc(r.Keys, func(key []string) bool { return slices.ContainsFunc(key, changing) })
		if slices.ContainsFunc(r.PrimaryKey, changing) {
			r.PrimaryKey = nil
		}
		for _, col := range r.Columns {
			if outcome, changes := f[r.OID][col.Name]; changes {
				outcome.become(col, cat)
			}
		}
		if len(f[r.OID]) > 0 {
			delete(cat.Holders, r.RowType)
		}
		if slices.ContainsFunc(r.Columns, func(col *catalog.Column) bool { return col.Sealed != nil || col.Holder }) {
			cat.Holders[r.RowType] = r.Name
		}
	}
}

func (c futureColumn) become(col *catalog.Column, cat *catalog.Catalog) {
	_, plainArray, _ := sqltype.ByOID(col.TypeOID)
	array := plainArray || col.Array
	col.Name, col.Sealed, col.Array, col.TypeOID, col.Typmod = c.name, nil, false, c.plain.OID, c.plain.Typmod
	if c.entry != nil {
		col.Sealed, col.Array, col.Typmod = cat.TypeNamed(catalog.TypeName(c.entry)), array, -1
		if col.TypeOID = col.Sealed.OID; array {
			col.TypeOID = col.Sealed.ArrayOID
		}
	}
}

// rehearse turns the rewriter's refusal of a definition into a blocker.
func (p *planner) rehearse(ctx context.Context, def *definition) error {
	if !def.rewritten {
		return nil
	}
	_, _, err := p.translate(ctx, p.pool, def.create, p.future)
	if err == nil && def.view != nil {
		err = p.foresee(ctx, def)
	}
	if refusal, ok := errors.AsType[*pgerr.Error](err); ok {
		p.block(def.object, refusal.Message, strings.TrimSpace(fmt.Sprintf("%s Or drop it: %s.", refusal.Hint, def.drop)))
		return nil
	}
	return err
}

// foresee works out which of a view's columns will be sealed, for the views over it.
func (p *planner) foresee(ctx context.Context, def *definition) error {
	_, query, err := p.translate(ctx, p.pool, def.query, p.future)
	if err != nil {
		return err
	}
	r, found := p.cat.Lookup(def.view.Schema, def.view.Name)
	if found != catalog.Yes {
		return nil
	}
	for i, col := range r.Columns {
		outcome := futureColumn{name: col.Name}
		if i < len(query.Results) {
			outcome.entry = query.Results[i].Column
		}
		if col.Sealed != nil {
			if was := recordedEntry(col.Sealed); was != nil {
				outcome.plain = was.Type
			}
		}
		if outcome.entry != nil || col.Sealed != nil {
			p.future.set(r.OID, col.Name, outcome)
		}
	}
	return nil
}
