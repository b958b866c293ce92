package proxy

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"pgseal/internal/catalog"
	"pgseal/internal/lexer"
	"pgseal/internal/pgerr"
	"pgseal/internal/sqltype"
	"pgseal/proxy/internal/wire"
	"pgseal/rewrite"
)

const (
	// Text comes back as hex, so that client_encoding cannot change it.
	settingsQuery = `SELECT pg_catalog.current_setting('DateStyle'), pg_catalog.current_setting('TimeZone'),
 pg_catalog.current_setting('client_encoding'), pg_catalog.current_setting('standard_conforming_strings'),
 pg_catalog.encode(pg_catalog.convert_to(pg_catalog.left(pg_catalog.current_setting('pgseal.purpose', true), 500), 'UTF8'), 'hex'),
 pg_catalog.encode(pg_catalog.convert_to(pg_catalog.left(pg_catalog.current_setting('pgseal.actor', true), 200), 'UTF8'), 'hex')`

	nameList = `pg_catalog.string_agg(pg_catalog.encode(pg_catalog.convert_to(name, 'UTF8'), 'hex'), ' ')`

	temporaryQuery = `SELECT ` + nameList + ` FROM (
 SELECT relname FROM pg_catalog.pg_class WHERE relnamespace OPERATOR(pg_catalog.=) pg_catalog.pg_my_temp_schema() UNION ALL
 SELECT proname FROM pg_catalog.pg_proc WHERE pronamespace OPERATOR(pg_catalog.=) pg_catalog.pg_my_temp_schema()) AS temporary (name)`

	maxSessionCatalogs = 32
)

var errBadAnswer = fmt.Errorf("%w: the backend's answer to pgseal's question", wire.ErrMalformed)

// backendView is what the requests goroutine knows of the things that only its
// own backend can see, and whether that knowledge is current.
type backendView struct {
	ddl         uint64 // statements sent that may have changed the catalog
	catalogs    map[string]*catalog.Catalog
	catalogsFor uint64 // the state generation that catalogs were built on

	usesTemporary bool
	temporary     map[string]bool
	temporaryAt   uint64 // the value of ddl when temporary was read

	// The server reports a changed setting only at ReadyForQuery, and pgseal's own never.
	settingsStale bool
	revertible    bool // the end of the transaction may undo a SET
	implicit      bool // and that end may be the next Sync
	note          *note
	purposeAt     time.Time

	namespaceStale bool // a statement that makes or drops a statement or cursor is unanswered
}

func (v *backendView) observe(t traits) {
	if t.any(changesCatalog) {
		v.ddl++
		v.usesTemporary = v.usesTemporary || t.any(mayMakeTemporary)
	}
	if t.any(changesCatalog | changesSearchPath | controlsTransaction) {
		v.catalogs = nil
	}
	if t.any(changesSettings) || t.any(controlsTransaction) && v.revertible {
		v.settingsStale, v.revertible = true, true
	}
	if t.any(mayStatePurpose) {
		v.purposeAt = time.Now()
	}
	v.namespaceStale = v.namespaceStale || t.any(prepares|deallocates|changesCursor)
}

// endBatch takes the traits of a batch whose implicit transaction may now be rolled back.
func (v *backendView) endBatch(t traits) {
	if t.any(changesCatalog | changesSearchPath) {
		v.catalogs = nil
	}
	if v.implicit {
		v.settingsStale, v.implicit = true, false
	}
}

// purposeSince is zero unless the client itself has stated a purpose that still stands.
func (v *backendView) purposeSince() time.Time {
	if v.settingsStale || v.note == nil || v.note.purpose == "" {
		return time.Time{}
	}
	return v.purposeAt
}

// aside sends messages of pgseal's own between the client's and waits for
// them. If one fails, the client gets that error for its own message.
func (q *requests) aside(send func() error) error {
	open := q.batchBound && q.ledger.look().open
	if err := send(); err != nil {
		return err
	}
	if _, err := q.catchUp(); err != nil || open {
		return err
	}
	return q.sendMessage(request{kind: 'S', hidden: true})
}

// sendOwn runs a statement of pgseal's own within the present batch.
func (q *requests) sendOwn(sql string, params [][]byte, r *run) error {
	r.hidden = true
	closeOwn := func() error {
		return errors.Join(
			q.sendTarget(request{kind: 'C', hidden: true}, 'P', ownName),
			q.sendTarget(request{kind: 'C', hidden: true}, 'S', ownName))
	}
	// An earlier failure leaves the statement behind.
	if err := errors.Join(closeOwn(), q.sendParse(request{hidden: true}, ownName, []byte(sql), nil)); err != nil {
		return err
	}
	from := len(q.out.Buf)
	q.out.Buf = (&wire.Bind{Portal: []byte(ownName), Statement: []byte(ownName), Params: params}).Append(q.out.Buf)
	if err := q.send(request{kind: 'B', hidden: true}, from); err != nil {
		return err
	}
	from = len(q.out.Buf)
	q.out.Buf = wire.AppendExecute(q.out.Buf, ownName)
	return errors.Join(q.send(request{kind: 'E', hidden: true, run: r}, from), closeOwn())
}

// ask returns the one row of a query on the session's own backend.
func (q *requests) ask(sql string, columns int, params ...[]byte) ([][]byte, error) {
	var row [][]byte
	if err := q.aside(func() error { return q.sendOwn(sql, params, &run{answer: &row}) }); err != nil {
		return nil, err
	}
	if len(row) != columns {
		return nil, errBadAnswer
	}
	return row, nil
}

// askNames is ask for a query that gives a nameList.
func (q *requests) askNames(sql string) (map[string]bool, error) {
	row, err := q.ask(sql, 1)
	if err != nil {
		return nil, err
	}
	names := map[string]bool{}
	for name := range strings.FieldsSeq(string(row[0])) {
		decoded, _ := hex.DecodeString(name)
		names[string(decoded)] = true
	}
	return names, nil
}

// settle brings the settings, and with them the purpose and the grants, up to date.
func (q *requests) settle() error {
	if !q.view.settingsStale {
		return nil
	}
	at, err := q.catchUp()
	if err != nil {
		return err
	}
	row, err := q.ask(settingsQuery, 6)
	if err != nil {
		return err
	}
	current := *q.ledger.settings.Load()
	for i, name := range []string{"DateStyle", "TimeZone", "client_encoding", "standard_conforming_strings"} {
		current.set(name, string(row[i]))
	}
	q.ledger.settings.Store(&current)
	q.view.note = &note{purpose: unhex(row[4]), actor: unhex(row[5])}
	q.view.settingsStale = false
	q.view.revertible = at.status != 'I' || at.open
	q.view.implicit = at.status == 'I' && at.open
	q.adopt(q.state)
	return nil
}

func unhex(text []byte) string {
	decoded, _ := hex.AppendDecode(nil, text)
	return strings.TrimSpace(string(decoded))
}

// settleNamespace waits until the ledger has the session's statements and portals right.
func (q *requests) settleNamespace() error {
	if !q.view.namespaceStale {
		return nil
	}
	_, err := q.catchUp()
	q.view.namespaceStale = false
	return err
}

// ownDDL reports whether the session may have DDL that the shared catalog lacks.
func (q *requests) ownDDL() bool { return q.view.ddl != q.sharedDDL }

// needsOwnCatalog reports whether a name in st may mean something else to this backend than to others.
func (q *requests) needsOwnCatalog(st *lexer.Statement) (bool, error) {
	if q.ownDDL() {
		return true, nil
	}
	if !q.view.usesTemporary {
		return false, nil
	}
	if q.view.temporaryAt != q.view.ddl {
		temporary, err := q.askNames(temporaryQuery)
		if err != nil {
			return false, err
		}
		q.view.temporary, q.view.temporaryAt = temporary, q.view.ddl
	}
	return slices.ContainsFunc(st.Names, func(name []byte) bool { return q.view.temporary[string(name)] }), nil
}

// ownCatalog asks the backend what the names in st mean to it. The answer is
// kept only while no name depends on the search path, which any function can change.
func (q *requests) ownCatalog(st *lexer.Statement, keep bool) (*catalog.Catalog, error) {
	if q.view.catalogsFor != q.state.Generation || len(q.view.catalogs) >= maxSessionCatalogs {
		q.view.catalogs, q.view.catalogsFor = nil, q.state.Generation
	}
	if known := q.view.catalogs[string(st.Shape)]; known != nil && keep {
		return known, nil
	}
	var names sqltype.Array
	for _, name := range rewrite.Names(st) {
		names.Elems = append(names.Elems, []byte(name))
		keep = keep && len(q.state.Catalog.Relations[name]) < 2
	}
	if len(names.Elems) > 0 {
		names.Dims = []sqltype.Dim{{Len: int32(len(names.Elems)), Lower: 1}}
	}
	row, err := q.ask(catalog.SessionQuery, 1, names.AppendText(nil))
	if err != nil {
		return nil, err
	}
	own, err := catalog.FromSession(row[0], q.state.Catalog, q.state.Config, q.state.Pending)
	if err != nil {
		q.server.log.Error("cannot read a session's catalog", "error", err)
		return nil, pgerr.New(pgerr.CodeInternal, "pgseal could not read this connection's catalog").WithRule("internal")
	}
	if keep && len(st.Shape) < keptScratch {
		if q.view.catalogs == nil {
			q.view.catalogs = map[string]*catalog.Catalog{}
		}
		q.view.catalogs[string(st.Shape)] = own
	}
	return own, nil
}
