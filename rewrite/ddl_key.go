package rewrite

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/catalog"
	"pgseal/internal/pgerr"
)

// A constraint cannot sit on an expression. So a UNIQUE or PRIMARY KEY with a
// sealed column becomes a unique index, under the constraint's name and with a
// comment that marks it as standing in for one.

func hasSealedKey(index *catalog.Index) bool {
	return slices.ContainsFunc(index.Keys, func(key catalog.IndexKey) bool { return key.Member != "" })
}

func isStandIn(index *catalog.Index) bool {
	return index != nil && index.Constraint && hasSealedKey(index)
}

func constraintMarker(primary bool) string {
	if primary {
		return catalog.PrimaryComment
	}
	return catalog.UniqueComment
}

func keyColumns(index *catalog.Index) []string {
	var names []string
	for _, key := range index.Keys {
		names = append(names, key.Column)
	}
	return names
}

func indexNamed(rel *catalog.Relation, name string) *catalog.Index {
	if i := slices.IndexFunc(rel.Indexes, func(index *catalog.Index) bool { return index.Name == name }); i >= 0 {
		return rel.Indexes[i]
	}
	return nil
}

func (t *tableEdit) cannotDefer(column string) error {
	return pgerr.Unsupported("ddl.deferrable", "a constraint on sealed column %s cannot be DEFERRABLE", t.label(column)).
		WithHint("It is kept as a unique index, which is checked at once. Leave DEFERRABLE out.").WithColumn(t.label(column))
}

// takeKey takes a UNIQUE or PRIMARY KEY out of the statement if it has a sealed column.
func (t *tableEdit) takeKey(c *pg.Constraint, column string) (keep bool, err error) {
	names := nameParts(c.Keys)
	existing := indexNamed(t.rel, c.Indexname)
	if column != "" {
		names = []string{column}
	} else if c.Indexname != "" && existing != nil {
		names = keyColumns(existing)
	}
	sealed := slices.IndexFunc(names, func(name string) bool { return isProtected(t.rel.Column(name)) })
	if sealed < 0 {
		t.hasPrimary = t.hasPrimary || c.Contype == pg.ConstrType_CONSTR_PRIMARY
		return true, nil
	}
	if c.Deferrable {
		return false, t.cannotDefer(names[sealed])
	}
	c.Keys = nil
	for i, name := range names {
		if name != "" && slices.Contains(names[:i], name) {
			return false, pgerr.New("42701", "column %q appears twice in the constraint", name)
		}
		if err := t.checkIndexable(name, true); err != nil {
			return false, err
		}
		c.Keys = append(c.Keys, pg.MakeStrNode(name))
	}
	t.keys, t.a.edited = append(t.keys, c), true
	return false, nil
}

// mergeEqualKeys drops a key that repeats another, as CREATE TABLE does. The primary key comes first.
func (t *tableEdit) mergeEqualKeys() {
	slices.SortStableFunc(t.keys, func(x, y *pg.Constraint) int { return int(x.Contype - y.Contype) })
	var merged []*pg.Constraint
	for _, c := range t.keys {
		i := slices.IndexFunc(merged, func(m *pg.Constraint) bool {
			return c.Contype == pg.ConstrType_CONSTR_UNIQUE && m.NullsNotDistinct == c.NullsNotDistinct &&
				slices.Equal(nameParts(m.Keys), nameParts(c.Keys)) && slices.Equal(nameParts(m.Including), nameParts(c.Including))
		})
		if i < 0 {
			merged = append(merged, c)
		} else if merged[i].Conname == "" {
			merged[i].Conname = c.Conname
		}
	}
	t.keys = merged
}

// makeKeys plans the indexes for the keys that were taken out of the statement.
func (t *tableEdit) makeKeys() error {
	for _, c := range t.keys {
		primary := c.Contype == pg.ConstrType_CONSTR_PRIMARY
		if primary {
			t.setNotNull(nameParts(c.Keys))
		}
		plan := t.buildKey
		if c.Indexname != "" {
			plan = t.promoteIndex
		}
		if err := plan(c, primary); err != nil {
			return err
		}
		t.noteIndex(&catalog.Index{Name: c.Conname, Unique: true, Constraint: true, Primary: primary}, nameParts(c.Keys))
	}
	primaries := 0
	for _, index := range t.rel.Indexes {
		if index.Primary {
			primaries++
		}
	}
	if primaries > 1 || primaries == 1 && t.hasPrimary {
		return pgerr.New("42P16", "multiple primary keys for table %q are not allowed", t.rel.Name)
	}
	return nil
}

func (t *tableEdit) noteIndex(index *catalog.Index, columns []string) {
	index.Schema, index.Table = t.rel.Schema, t.rel
	for _, name := range columns {
		key := catalog.IndexKey{Column: name}
		if isProtected(t.rel.Column(name)) {
			key.Member = t.member(name)
		}
		index.Keys = append(index.Keys, key)
	}
	t.rel.Indexes = append(t.rel.Indexes, index)
}

func (t *tableEdit) target() string {
	if t.only {
		return "ONLY " + t.name()
	}
	return t.name()
}

func (t *tableEdit) after(format string, args ...any) {
	t.a.plan.After = append(t.a.plan.After, fmt.Sprintf(format, args...))
}

func (t *tableEdit) setNotNull(columns []string) {
	var clauses []string
	for _, name := range columns {
		clauses = append(clauses, "ALTER "+quoteName(name)+" SET NOT NULL")
	}
	t.after("ALTER TABLE %s %s", t.target(), strings.Join(clauses, ", "))
}

func (t *tableEdit) markIndex(quotedName, marker string) string {
	return fmt.Sprintf("COMMENT ON INDEX %s.%s IS %s", quoteName(t.rel.Schema), quotedName, textConstant(marker))
}

func (t *tableEdit) buildKey(c *pg.Constraint, primary bool) error {
	index := &pg.IndexStmt{
		Relation:     &pg.RangeVar{Schemaname: t.rel.Schema, Relname: t.rel.Name, Inh: !t.only, Relpersistence: "p"},
		AccessMethod: "btree", Unique: true, NullsNotDistinct: c.NullsNotDistinct, Options: c.Options, TableSpace: c.Indexspace,
	}
	for _, name := range nameParts(c.Keys) {
		key := columnIndexKey(name)
		if isProtected(t.rel.Column(name)) {
			t.useBlindIndex(key.GetIndexElem(), name)
		}
		index.IndexParams = append(index.IndexParams, key)
	}
	for _, name := range nameParts(c.Including) {
		index.IndexIncludingParams = append(index.IndexIncludingParams, columnIndexKey(name))
	}
	unnamed, err := deparse(&pg.Node{Node: &pg.Node_IndexStmt{IndexStmt: index}})
	if err != nil {
		return err
	}
	const create = "CREATE UNIQUE INDEX "
	steps := func(name string) []string {
		return []string{create + name + " " + strings.TrimPrefix(unnamed, create), t.markIndex(name, constraintMarker(primary))}
	}
	if c.Conname != "" {
		t.a.plan.After = append(t.a.plan.After, steps(quoteName(c.Conname))...)
	} else {
		t.underFreeName(constraintNames(t.rel.Name, nameParts(slices.Concat(c.Keys, c.Including)), primary), steps(freeName)...)
	}
	return nil
}

// promoteIndex is ADD CONSTRAINT ... USING INDEX.
func (t *tableEdit) promoteIndex(c *pg.Constraint, primary bool) error {
	index := indexNamed(t.rel, c.Indexname)
	switch {
	case index.Constraint:
		return pgerr.New("55000", "index %q is already associated with a constraint", index.Name)
	case index.Invalid:
		return pgerr.New("55000", "index %q is not valid", index.Name)
	case !index.Unique || index.Partial || slices.Contains(keyColumns(index), ""):
		return pgerr.New("42809", "index %q is not a unique index on whole columns", index.Name)
	}
	name := index.Name
	if c.Conname != "" && c.Conname != name {
		t.after("ALTER INDEX %s RENAME TO %s", qualifiedName(t.rel.Schema, name), quoteName(c.Conname))
		name = c.Conname
	}
	t.after("%s", t.markIndex(quoteName(name), constraintMarker(primary)))
	return nil
}

// adoptIndexes names and marks the copies that LIKE makes of indexes with a
// sealed key. The server makes them in the order of the originals.
func (t *tableEdit) adoptIndexes(originals []*catalog.Index) {
	for _, index := range originals {
		t.rel.Indexes = append(t.rel.Indexes, index)
		if !hasSealedKey(index) {
			continue
		}
		if isTwin(index) {
			t.underFreeName([]string{index.Name}, "DROP INDEX "+copiedIndex)
			continue
		}
		steps := []string{"ALTER INDEX " + copiedIndex + " RENAME TO " + freeName}
		names := objectNames(t.rel.Name, keyColumns(index), "idx")
		if index.Constraint {
			names = constraintNames(t.rel.Name, keyColumns(index), index.Primary)
			steps = append(steps, t.markIndex(freeName, constraintMarker(index.Primary)))
		} else if isOwnIndex(index.Name) {
			names = blindIndexNames(t.rel.Name, index.Keys[0].Column)
		}
		t.underFreeName(names, steps...)
		t.likeIndexes++
	}
}

// In the statements for underFreeName, these stand for the chosen name and for
// the next index that LIKE has copied. No SQL text holds a NUL.
const (
	freeName    = "\x001"
	copiedIndex = "\x002"
)

// underFreeName plans statements that use the first candidate that no relation
// or constraint in the schema has. Only the server knows that, and only then.
func (t *tableEdit) underFreeName(candidates []string, statements ...string) {
	var body strings.Builder
	table := textConstant(t.name()) + "::pg_catalog.regclass"
	for i, name := range candidates {
		candidates[i] = textConstant(name)
	}
	fmt.Fprintf(&body, "DECLARE space oid := (SELECT relnamespace FROM pg_catalog.pg_class WHERE oid = %s); chosen name; "+
		"BEGIN FOREACH chosen IN ARRAY ARRAY[%s] LOOP "+
		"EXIT WHEN NOT EXISTS (SELECT FROM pg_catalog.pg_class WHERE relname = chosen AND relnamespace = space) "+
		"AND NOT EXISTS (SELECT FROM pg_catalog.pg_constraint WHERE conname = chosen AND connamespace = space); END LOOP; ",
		table, strings.Join(candidates, ", "))
	placeholders := strings.NewReplacer("%", "%%", freeName, "%1$I", copiedIndex, "%2$s")
	for _, statement := range statements {
		args := "chosen"
		if strings.Contains(statement, copiedIndex) {
			args += fmt.Sprintf(", (SELECT indexrelid::pg_catalog.regclass FROM pg_catalog.pg_index WHERE indrelid = %s "+
				"AND pg_catalog.pg_get_expr(indexprs, indrelid) ~ '[)][.](next_)?hash' ORDER BY indexrelid OFFSET %d LIMIT 1)", table, t.likeIndexes)
		}
		fmt.Fprintf(&body, "EXECUTE pg_catalog.format(%s, %s); ", textConstant(placeholders.Replace(statement)), args)
	}
	t.after("%s", doStatement(body.String()+"END"))
}

func constraintNames(table string, columns []string, primary bool) []string {
	if primary {
		return objectNames(table, nil, "pkey")
	}
	return objectNames(table, columns, "key")
}

// nameCandidates is how many of PostgreSQL's numbered names are tried. If all
// are taken, the server reports that the last one exists.
const nameCandidates = 20

// objectNames returns the names that PostgreSQL tries for an index or a constraint, in order.
func objectNames(table string, columns []string, label string) []string {
	var distinct []string
	for _, column := range columns {
		if column == "" {
			column = "expr"
		}
		name := column
		for n := 1; slices.Contains(distinct, name); n++ {
			name = column + strconv.Itoa(n)
		}
		distinct = append(distinct, name)
	}
	names := []string{objectName(table, strings.Join(distinct, "_"), label)}
	for n := 1; n < nameCandidates; n++ {
		names = append(names, objectName(table, strings.Join(distinct, "_"), label+strconv.Itoa(n)))
	}
	return names
}

// objectName fits table_columns_label into 63 bytes by shortening the longer of the first two.
func objectName(table, columns, label string) string {
	room := 63 - len("_") - len(label)
	if columns != "" {
		room--
	}
	for len(table)+len(columns) > room {
		if len(table) > len(columns) {
			table = table[:len(table)-1]
		} else {
			columns = columns[:len(columns)-1]
		}
	}
	if columns != "" {
		table += "_" + columns
	}
	return strings.ToValidUTF8(table, "") + "_" + label
}
