package rewrite

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/catalog"
	"pgseal/internal/pgerr"
)

const (
	// markerPrefix starts the first line of each comment that pgseal puts on an index.
	markerPrefix = "pgseal:"
	// keysMarker is followed by a JSON object that gives, for a sealed column, the
	// key as the application wrote it, where that was more than the column's name.
	keysMarker = markerPrefix + "keys "
)

// ownIndexNames matches the indexes that pgseal adds, and introspection hides:
// blind indexes, and the twins that an index key's rotation makes.
var ownIndexNames = regexp.MustCompile(`^pgseal_(.*_hash|twin_.*)$`)

func isOwnIndex(name string) bool { return ownIndexNames.MatchString(name) }

func errOwnIndex(name string) error {
	return pgerr.Denied("guard.schema", "index %q is denied by guard.schema: its name is of the form that pgseal's own indexes have", name).
		WithHint("Use another name. A blind index goes when its entry loses search: true and pgseal apply runs.")
}

func columnIndexKey(name string) *pg.Node {
	return &pg.Node{Node: &pg.Node_IndexElem{IndexElem: &pg.IndexElem{
		Name: name, Ordering: pg.SortByDir_SORTBY_DEFAULT, NullsOrdering: pg.SortByNulls_SORTBY_NULLS_DEFAULT,
	}}}
}

// member names the member that a sealed column is searched by. While an index key rotates, the other holds a mix of two keys.
func (t *tableEdit) member(column string) string {
	return t.a.req.Member(t.rel.Column(column).Sealed.Entry)
}

func (t *tableEdit) useBlindIndex(key *pg.IndexElem, column string) {
	key.Name, key.Expr = "", memberOf(columnRef(column), t.member(column))
	key.Collation, key.Opclass, key.Opclassopts = nil, nil, nil
}

func (t *tableEdit) checkIndexable(column string, unique bool) error {
	col := t.rel.Column(column)
	switch {
	case !isProtected(col):
		return nil
	case col.Holder || col.Array || col.Sealed.Entry == nil:
		return cannotBeUsedIn(t.label(column), "an index")
	case unique && !col.Sealed.Entry.Search:
		return pgerr.Unsupported("ddl.unique", "sealed column %s has no blind index, so it cannot be unique", t.label(column)).
			WithHint("Give %s search: true in the column map and run pgseal apply.", col.Sealed.Entry.Name).WithColumn(col.Sealed.Entry.Name)
	}
	return nil
}

func (a *analyser) createIndex(s *pg.IndexStmt) error {
	if isOwnIndex(s.Idxname) {
		return errOwnIndex(s.Idxname)
	}
	rel, err := a.alteredRelation(s.Relation)
	if err != nil {
		return err
	}
	t, names := a.editTable(rel), defaultIndexNames(s)
	var columns []string
	written := map[string]string{}
	for _, n := range s.IndexParams {
		column, err := t.indexKey(s, n.GetIndexElem(), written)
		if err != nil {
			return err
		}
		columns = append(columns, column)
	}
	if err := t.condition(s.WhereClause, "an index's predicate"); err != nil {
		return err
	}
	if !slices.ContainsFunc(columns, func(name string) bool { return isProtected(rel.Column(name)) }) {
		return nil
	}
	taken := func(name string) bool {
		_, found := a.cat.Lookup(rel.Schema, name)
		return found == catalog.Yes || indexNamed(rel, name) != nil || a.findIndex(rel.Schema, name) != nil
	}
	if s.Idxname == "" { // the server would name it after the hash
		s.Idxname = names[max(0, slices.IndexFunc(names, func(name string) bool { return !taken(name) }))]
	}
	// CONCURRENTLY cannot share a transaction with further statements.
	if s.Concurrent || taken(s.Idxname) {
		return nil
	}
	if len(written) > 0 {
		keys, err := json.Marshal(written)
		if err != nil {
			return err
		}
		t.after("%s", t.markIndex(quoteName(s.Idxname), keysMarker+string(keys)))
	}
	t.noteIndex(&catalog.Index{Name: s.Idxname, Unique: s.Unique, Partial: s.WhereClause != nil || s.AccessMethod == "brin" || !s.Relation.Inh}, columns)
	t.dropSpareBlindIndexes()
	if rel.Kind == 'p' {
		t.namePartitionIndexes()
	}
	return nil
}

// indexKey turns a sealed key into its blind index, and returns the key's column, if it is one.
func (t *tableEdit) indexKey(s *pg.IndexStmt, key *pg.IndexElem, written map[string]string) (string, error) {
	column, fold := key.Name, ""
	if key.Expr != nil && t.a.sealedNameIn(key.Expr, t.scope().tables) != "" {
		if name := expressionLabel(key.Expr); key.Expr.GetColumnRef() == nil && t.rel.Column(name) == nil {
			fold = name
		}
		name, entry, err := t.a.defineIndexKey(key.Expr, t.scope())
		if err != nil || entry == nil {
			return "", err
		}
		column = name
	}
	if !isProtected(t.rel.Column(column)) {
		return column, nil
	}
	if err := t.checkIndexable(column, s.Unique); err != nil {
		return "", err
	}
	if !slices.Contains([]string{"btree", "hash", "brin"}, s.AccessMethod) {
		return "", pgerr.Unsupported("ddl.index", "sealed column %s cannot have a %s index", t.label(column), s.AccessMethod).
			WithHint("A blind index answers equality only. Use a btree index, or none.").WithColumn(t.label(column))
	}
	if len(key.Collation) > 0 {
		if err := t.checkCollation(column, &pg.CollateClause{Collname: key.Collation}); err != nil {
			return "", err
		}
	}
	if form := writtenKey(t.rel.Column(column), fold, nameParts(key.Opclass)); form != "%s" {
		written[column] = form
	}
	t.useBlindIndex(key, column)
	t.a.edited = true
	return column, nil
}

// writtenKey returns a key as pg_get_indexdef would show it, with %s for the column.
func writtenKey(col *catalog.Column, fold string, opclass []string) string {
	form := "%s"
	if fold == "lower" || fold == "upper" {
		if form = fold + "(%s)"; col.Sealed.Entry.Type.CatalogName() != "text" {
			form = fold + "((%s)::text)"
		}
	}
	for _, pattern := range []string{"text_pattern_ops", "varchar_pattern_ops", "bpchar_pattern_ops"} {
		if slices.Contains(opclass, pattern) {
			form += " " + pattern
		}
	}
	return form
}

// expressionLabel returns the word that PostgreSQL puts in an index's name for an expression, or "".
func expressionLabel(n *pg.Node) string {
	var names []*pg.Node
	switch n := n.GetNode().(type) {
	case *pg.Node_TypeCast:
		return expressionLabel(n.TypeCast.Arg)
	case *pg.Node_CollateClause:
		return expressionLabel(n.CollateClause.Arg)
	case *pg.Node_FuncCall:
		names = n.FuncCall.Funcname
	case *pg.Node_ColumnRef:
		names = n.ColumnRef.Fields
	case *pg.Node_CoalesceExpr:
		return "coalesce"
	default:
		return ""
	}
	return names[len(names)-1].GetString_().GetSval()
}

func defaultIndexNames(s *pg.IndexStmt) []string {
	var columns []string
	for _, n := range slices.Concat(s.IndexParams, s.IndexIncludingParams) {
		columns = append(columns, n.GetIndexElem().Name+expressionLabel(n.GetIndexElem().Expr))
	}
	return objectNames(s.Relation.Relname, columns, "idx")
}

// findIndex returns an index of a relation with sealed columns, or nil.
func (a *analyser) findIndex(schema, name string) *catalog.Index {
	var visible *catalog.Index
	for _, index := range a.cat.Indexes[name] {
		if index.Schema == schema || index.Table.Temporary && (schema == "" || schema == "pg_temp") {
			return index
		}
		if schema == "" && (index.Schema == a.cat.CurrentSchema || visible == nil && index.Table.Visible) {
			visible = index
		}
	}
	return visible
}

func servesLookups(index *catalog.Index, column string) bool {
	return !index.Partial && !index.Invalid && !isTwin(index) && len(index.Keys) > 0 && index.Keys[0].Column == column && index.Keys[0].Member != ""
}

func blindIndexNames(table, column string) []string {
	names := []string{catalog.BlindIndexName(table, column)}
	for n := 1; n < nameCandidates; n++ {
		names = append(names, catalog.BlindIndexName(table, column+strconv.Itoa(n)))
	}
	return names
}

// makeBlindIndexes plans an index for each of these columns that is mapped with search and would have none.
func (t *tableEdit) makeBlindIndexes(columns []*catalog.Column) {
	for _, col := range columns {
		entry := t.a.entryFor(t.rel, col.Name)
		if entry == nil || !entry.Search || col.Sealed == nil || col.Sealed.Entry == nil ||
			slices.ContainsFunc(t.rel.Indexes, func(index *catalog.Index) bool { return servesLookups(index, col.Name) }) {
			continue
		}
		t.underFreeName(blindIndexNames(t.rel.Name, col.Name),
			fmt.Sprintf("CREATE INDEX %s ON %s (((%s).%s))", freeName, t.name(), quoteName(col.Name), t.member(col.Name)))
		t.noteIndex(&catalog.Index{}, []string{col.Name})
	}
}

// dropSpareBlindIndexes plans to drop pgseal's own index where the application
// now has one that does its work. A spare index is not worth a wait for a lock.
func (t *tableEdit) dropSpareBlindIndexes() {
	for _, own := range t.rel.Indexes {
		if isOwnIndex(own.Name) && len(own.Keys) == 1 && servesLookups(own, own.Keys[0].Column) && !t.only &&
			slices.ContainsFunc(t.rel.Indexes, func(index *catalog.Index) bool {
				return !isOwnIndex(index.Name) && servesLookups(index, own.Keys[0].Column)
			}) {
			t.after("%s", doStatement(fmt.Sprintf("BEGIN LOCK TABLE %s NOWAIT; DROP INDEX %s; "+
				"EXCEPTION WHEN lock_not_available OR wrong_object_type OR dependent_objects_still_exist THEN NULL; END",
				t.name(), qualifiedName(t.rel.Schema, own.Name))))
		}
	}
}

// removeIndexes forgets the indexes that the statement drops, and returns the sealed columns that led them.
func (t *tableEdit) removeIndexes(dropped func(*catalog.Index) bool) []*catalog.Column {
	var led []*catalog.Column
	for _, index := range t.rel.Indexes {
		if dropped(index) && len(index.Keys) > 0 && isProtected(t.rel.Column(index.Keys[0].Column)) {
			led = append(led, t.rel.Column(index.Keys[0].Column))
		}
	}
	t.rel.Indexes = slices.DeleteFunc(t.rel.Indexes, dropped)
	return led
}

func isTwin(index *catalog.Index) bool { return strings.HasPrefix(index.Name, "pgseal_twin_") }

// dropLoneTwins plans to drop each unique twin whose original is gone. It would go on rejecting duplicates.
func (t *tableEdit) dropLoneTwins() {
	for _, twin := range t.rel.Indexes {
		if isTwin(twin) && twin.Unique && !slices.ContainsFunc(t.rel.Indexes, func(index *catalog.Index) bool {
			return !isTwin(index) && index.Unique && slices.Equal(keyColumns(index), keyColumns(twin))
		}) {
			t.after("DROP INDEX IF EXISTS %s", qualifiedName(t.rel.Schema, twin.Name))
		}
	}
}

func (a *analyser) dropObjects(s *pg.DropStmt) error {
	if s.RemoveType != pg.ObjectType_OBJECT_INDEX {
		return nil
	}
	var dropped []*catalog.Index
	for _, n := range s.Objects {
		index := a.findIndex(splitName(n.GetList().Items))
		switch {
		case index == nil:
		case isOwnIndex(index.Name):
			return errOwnIndex(index.Name)
		case isStandIn(index):
			return pgerr.New("2BP01", "cannot drop index %s because constraint %[1]s on table %s requires it", index.Name, index.Table.Name).
				WithHint("You can drop constraint %s on table %s instead.", index.Name, index.Table.Name)
		default:
			dropped = append(dropped, index)
		}
	}
	for i, index := range dropped {
		if !s.Concurrent && !slices.ContainsFunc(dropped[:i], func(other *catalog.Index) bool { return other.Table == index.Table }) {
			t := a.editTable(index.Table)
			t.makeBlindIndexes(t.removeIndexes(func(index *catalog.Index) bool { return slices.Contains(dropped, index) }))
			t.dropLoneTwins()
		}
	}
	return nil
}

// commentOn keeps pgseal's marker on the first line of an index's comment.
// An index and the constraint that it stands in for share the rest.
func (a *analyser) commentOn(n *pg.Node) error {
	s := n.GetCommentStmt()
	var index *catalog.Index
	switch parts := nameParts(s.Object.GetList().GetItems()); s.Objtype {
	case pg.ObjectType_OBJECT_INDEX:
		if strings.HasPrefix(s.Comment, markerPrefix) {
			return pgerr.Denied("guard.schema", "the comment is denied by guard.schema: on an index, %q starts pgseal's own", markerPrefix).
				WithHint("Start the comment with something else.")
		}
		index = a.findIndex(splitQualified(parts))
	case pg.ObjectType_OBJECT_TABCONSTRAINT:
		rel, found := a.cat.Lookup(splitQualified(parts[:len(parts)-1]))
		if found == catalog.Yes && isStandIn(indexNamed(rel, parts[len(parts)-1])) {
			index = indexNamed(rel, parts[len(parts)-1])
		}
	}
	if index == nil || !hasSealedKey(index) {
		return nil
	}
	name := qualifiedName(index.Schema, index.Name)
	n.Node = mustStatement(doStatement(fmt.Sprintf("BEGIN EXECUTE pg_catalog.format('COMMENT ON INDEX %%s IS %%L', %s, pg_catalog.concat_ws(pg_catalog.chr(10), "+
		"pg_catalog.substring(pg_catalog.obj_description(%[1]s::pg_catalog.regclass, 'pg_class'), '^%s[^' || pg_catalog.chr(10) || ']*'), nullif(%s, ''))); END",
		textConstant(name), markerPrefix, textConstant(s.Comment)))).Node
	a.plan.Tag, a.edited = "COMMENT", true
	return nil
}
