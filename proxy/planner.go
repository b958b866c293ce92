package proxy

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"time"
	"unicode/utf8"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/lexer"
	"pgseal/internal/pgerr"
	"pgseal/internal/plan"
	"pgseal/proxy/internal/values"
	"pgseal/rewrite"
)

// In these encodings a byte of a character can look like a quote or a backslash.
var unlexableEncodings = []string{"SJIS", "SHIFT_JIS_2004", "BIG5", "GBK", "UHC", "GB18030", "JOHAB"}

// scan splits a message into statements as the server will.
func (q *requests) scan(with *lexer.Lexer, sql []byte) ([]lexer.Statement, error) {
	if q.view.settingsStale && dependsOnSettings(sql) {
		at, err := q.catchUp()
		if err == nil && at.open {
			err = q.settle()
		}
		if err != nil {
			return nil, err
		}
		q.adopt(q.state)
	}
	current := q.ledger.settings.Load()
	if !current.UTF8() && !values.IsASCII(sql) && slices.Contains(unlexableEncodings, current.Encoding) {
		return nil, current.EncodingRefusal()
	}
	return with.Scan(sql, current.standardStrings), nil
}

func dependsOnSettings(sql []byte) bool {
	return bytes.IndexByte(sql, '\\') >= 0 || !values.IsASCII(sql)
}

// checkReadable refuses text that the parser would read otherwise than the server.
func (q *requests) checkReadable(st *lexer.Statement) error {
	current := q.ledger.settings.Load()
	switch {
	case !current.UTF8() && !values.IsASCII(st.SQL):
		return current.EncodingRefusal()
	case !utf8.Valid(st.SQL):
		return pgerr.New("22021", `invalid byte sequence for encoding "UTF8"`)
	case current.standardStrings:
		return nil
	}
	for _, literal := range st.Literals {
		if text := st.SQL[literal.Start:literal.End]; text[0] == '\'' && bytes.IndexByte(text, '\\') >= 0 {
			return pgerr.Unsupported("session.strings", "a backslash in an ordinary string is not supported here while standard_conforming_strings is off").
				WithHint("Write E'...', or turn the setting on.")
		}
	}
	return nil
}

// concerns reports whether st may involve a sealed column under cat.
func (q *requests) concerns(st *lexer.Statement, cat *catalog.Catalog) bool {
	if rewrite.Needed(st, cat) {
		return true
	}
	// In another encoding a name cannot be compared with the catalog's.
	return !q.inbound.Settings.UTF8() && slices.ContainsFunc(st.Names, func(name []byte) bool { return !values.IsASCII(name) })
}

// plan returns how to run st: nil if it is untouched. once reports that the
// plan depends on more than the State and the profile.
func (q *requests) plan(st *lexer.Statement, t traits, target string, paramTypes []uint32) (p *planned, once bool, err error) {
	if err := q.followApply(st, t); err != nil {
		return nil, false, err
	}
	cat, concerned := q.state.Catalog, q.concerns(st, q.state.Catalog)
	if concerned {
		if err := q.checkReadable(st); err != nil {
			return nil, false, err
		}
	}
	if !t.any(takesNoSnapshot|fetches) && !st.Broken {
		own := concerned && t.any(changesCatalog)
		if !own {
			if own, err = q.needsOwnCatalog(st); err != nil {
				return nil, false, err
			}
		}
		if own {
			if cat, err = q.ownCatalog(st, !t.any(changesCatalog)); err != nil {
				return nil, false, err
			}
			concerned = concerned || q.concerns(st, cat)
		}
	}
	if !concerned && !t.any(fetches) {
		return nil, cat.Session, nil
	}
	if p, err = q.planConcerned(st, t, target, paramTypes, cat); errors.Is(err, rewrite.ErrAskBackend) && !cat.Session {
		if cat, err = q.ownCatalog(st, false); err == nil {
			p, err = q.rewrite(st, paramTypes, cat)
		}
	}
	if errors.Is(err, rewrite.ErrAskBackend) {
		err = pgerr.From(err)
	}
	return p, err == nil && (cat.Session || p.plan.Transient || q.state.Migrating()), err
}

func (q *requests) planConcerned(st *lexer.Statement, t traits, target string, paramTypes []uint32, cat *catalog.Catalog) (*planned, error) {
	if !t.any(takesNoSnapshot) {
		if err := q.settle(); err != nil {
			return nil, err
		}
	}
	if err := q.checkReadable(st); err != nil {
		return nil, err
	}
	if t.any(fetches) {
		return &planned{plan: q.cursors.fetch(target), text: st.Redacted(), reads: true}, nil
	}
	if t.any(executes) {
		if _, err := q.currentStatement([]byte(target)); err != nil {
			return nil, err
		}
	}
	p, err := q.rewrite(st, paramTypes, cat)
	if err == nil && p.reads && t.any(changesSettings) && (mentions(st.SQL, "datestyle") || mentions(st.SQL, "timezone") || mentions(st.SQL, "client_encoding")) {
		return nil, pgerr.Unsupported("session.settings", "a statement cannot both return sealed values and change how they are printed").
			WithHint("Call set_config in a statement of its own.")
	}
	return p, err
}

// rewrite keeps statements of a known shape from the parser.
func (q *requests) rewrite(st *lexer.Statement, paramTypes []uint32, cat *catalog.Catalog) (*planned, error) {
	key := q.profile.AppendKey(q.key[:0])
	key = binary.BigEndian.AppendUint16(key, uint16(len(paramTypes)))
	for _, oid := range paramTypes {
		key = binary.BigEndian.AppendUint32(key, oid)
	}
	if key = append(key, 0); cat.Session {
		key[len(key)-1] = 1
		key = append(key, cat.Digest[:]...)
	}
	q.key = append(key, st.Shape...)

	p := q.server.plans.get(q.state.Generation, q.key, st)
	if p != nil {
		q.server.telemetry.PlanHits.Add(1)
	} else {
		q.server.telemetry.PlanMisses.Add(1)
		var err error
		if p, err = q.rewriteAnew(st, paramTypes, cat); err != nil {
			return nil, err
		}
	}
	if p.askBackend {
		return nil, rewrite.ErrAskBackend
	}
	return p, nil
}

func (q *requests) rewriteAnew(st *lexer.Statement, paramTypes []uint32, cat *catalog.Catalog) (*planned, error) {
	made, err := rewrite.Rewrite(rewrite.Request{
		Statement: st, ParamTypes: paramTypes, Config: q.state.Config, Catalog: cat,
		Role: q.login.Role, Grants: q.profile.Grants, Member: q.state.Keys.Member,
		Prepared: q.preparedPlan, Now: time.Now(),
	})
	var p *planned
	switch {
	case errors.Is(err, rewrite.ErrAskBackend):
		p = &planned{plan: &plan.Plan{}, askBackend: true}
	case err != nil:
		return nil, pgerr.From(err)
	default:
		p = newPlanned(made, st.Redacted(), q.profile.Grants)
	}
	t, _ := classify(st)
	p.repeatable = repeatable(p.plan, st, t)
	if t.any(changesCatalog | truncates) {
		for _, entry := range q.state.Config.Columns {
			if names(st, entry.Table) {
				p.columns = withName(p.columns, entry.Owner.Name)
			}
		}
	}
	// A guard exception expires, so what it allowed is never kept.
	if !p.plan.Transient && !t.any(changesCatalog) && !st.Broken {
		q.server.plans.put(q.state.Generation, q.key, p)
	}
	return p, nil
}

func (q *requests) preparedPlan(name string) *plan.Plan {
	st, _ := q.ledger.statement([]byte(name))
	switch {
	case st == nil:
		return nil
	case st.planned == nil:
		return &plan.Plan{}
	}
	return st.planned.plan
}

// admit checks, as a planned statement is about to run, what can change without a new plan.
func (q *requests) admit(p *planned, t traits, target string) error {
	if p == nil {
		return nil
	}
	if t.any(fetches) {
		source, err := q.portalNamed([]byte(target))
		if err != nil {
			return err
		}
		if source.statement.plan() != nil && source.statement.planned.narrows {
			return pgerr.Unsupported("sql.cursor", "FETCH cannot read sealed columns from a portal that a Bind message made").
				WithHint("Use the Execute message, or DECLARE a cursor.")
		}
	}
	for _, use := range p.plan.Uses {
		grants := q.profile.Grants(use.Column)
		if use.Write && grants&config.GrantWrite == 0 || use.Search && grants&config.GrantSearch == 0 {
			return pgerr.Denied("grant.withdrawn", "role %q has lost its grant on sealed column %s", q.login.Role, use.Column.Name).
				WithColumn(use.Column.Name)
		}
	}
	if p.reveals && q.server.audit.Err() != nil {
		return errAuditDown
	}
	return nil
}
