package rewrite

import (
	"fmt"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/pgerr"
)

// tableEdit follows a table through one CREATE TABLE or ALTER TABLE.
type tableEdit struct {
	a     *analyser
	rel   *catalog.Relation // a copy, as the statement leaves it
	only  bool              // ALTER TABLE ONLY
	added []*catalog.Column // for the guard to judge
	keys  []*pg.Constraint  // UNIQUE and PRIMARY KEY constraints that become indexes

	hasPrimary  bool // a real primary key is being added
	likeIndexes int  // indexes with a sealed key that LIKE has copied so far
}

func (a *analyser) editTable(rel *catalog.Relation) *tableEdit {
	edited := *rel
	edited.Columns, edited.Indexes = slices.Clone(rel.Columns), slices.Clone(rel.Indexes)
	return &tableEdit{a: a, rel: &edited}
}

func (t *tableEdit) name() string { return qualifiedName(t.rel.Schema, t.rel.Name) }

func (t *tableEdit) label(column string) string { return columnLabel(t.rel, column) }

// createTable also serves foreign tables and composite types; kind is the relkind.
func (a *analyser) createTable(s *pg.CreateStmt, kind byte) (*catalog.Relation, error) {
	t := a.editTable(a.newRelation(s.Relation, kind))
	steps := len(a.plan.After)
	if err := t.takeColumns(s); err != nil {
		return nil, err
	}
	_, found := a.cat.Lookup(t.rel.Schema, t.rel.Name)
	skipped := s.IfNotExists && found == catalog.Yes
	if !skipped {
		if err := t.judgeAdded(); err != nil {
			return nil, err
		}
	}
	var err error
	if s.TableElts, err = t.takeConstraints(s.TableElts); err != nil {
		return nil, err
	}
	for _, n := range s.Partspec.GetPartParams() {
		key := n.GetPartitionElem()
		if err := t.plainKey(key.Name, key.Expr, "a partition key"); err != nil {
			return nil, err
		}
	}
	t.mergeEqualKeys()
	if err := t.makeKeys(); err != nil {
		return nil, err
	}
	t.makeBlindIndexes(t.added)
	if s.Partbound != nil {
		t.namePartitionIndexes()
	}
	if skipped {
		a.plan.After = a.plan.After[:steps]
	}
	return t.rel, nil
}

// takeColumns gathers the table's columns from all their sources, and seals those in the map.
func (t *tableEdit) takeColumns(s *pg.CreateStmt) error {
	for _, n := range s.InhRelations {
		if err := t.inherit(n.GetRangeVar(), s.Partbound != nil); err != nil {
			return err
		}
	}
	if s.OfTypename != nil {
		if rowType := t.a.rowTypeOf(s.OfTypename); rowType != nil {
			t.addColumns(rowType.Columns...)
		}
	}
	for _, n := range s.TableElts {
		var err error
		if def := n.GetColumnDef(); def != nil && def.TypeName != nil {
			err = t.defineColumn(def)
		} else if like := n.GetTableLikeClause(); like != nil {
			err = t.copyLike(like)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (t *tableEdit) addColumns(columns ...*catalog.Column) {
	t.rel.Columns, t.added = append(t.rel.Columns, columns...), append(t.added, columns...)
}

// inherit takes a parent's columns. They are not new, so only the map judges them.
func (t *tableEdit) inherit(rv *pg.RangeVar, partition bool) error {
	parent, err := t.a.alteredRelation(rv)
	if err != nil {
		return err
	}
	for _, col := range parent.Columns {
		t.rel.Columns = append(t.rel.Columns, col)
		if t.a.entryFor(t.rel, col.Name) != nil {
			t.added = append(t.added, col)
		}
	}
	if partition {
		t.rel.Indexes = slices.Clone(parent.Indexes)
	}
	return nil
}

// likeIncludingIndexes is CREATE_TABLE_LIKE_INDEXES.
const likeIncludingIndexes = 1 << 6

func (t *tableEdit) copyLike(like *pg.TableLikeClause) error {
	source, err := t.a.alteredRelation(like.Relation)
	if err != nil {
		return err
	}
	t.addColumns(source.Columns...)
	if like.Options&likeIncludingIndexes != 0 {
		t.adoptIndexes(source.Indexes)
	}
	return nil
}

func (t *tableEdit) judgeAdded() error {
	for _, col := range t.added {
		if err := t.a.judgeColumn(t.rel, col); err != nil {
			return err
		}
	}
	return nil
}

// rowTypeOf returns the relation or composite type that a type name stands for, or nil.
func (a *analyser) rowTypeOf(t *pg.TypeName) *catalog.Relation {
	if _, _, builtin := builtinType(t); builtin {
		return nil
	}
	rel, _ := a.cat.Lookup(splitName(t.Names))
	return rel
}

func (a *analyser) isHolderType(t *pg.TypeName) bool {
	return a.typeValue(t).holder
}

// defineColumn adds a column, and gives it a sealed type if it is in the map or merges with a sealed one.
func (t *tableEdit) defineColumn(def *pg.ColumnDef) error {
	if err := t.a.checkType(def.TypeName); err != nil {
		return err
	}
	entry, inherited := t.a.entryFor(t.rel, def.Colname), t.rel.Column(def.Colname)
	if entry == nil && inherited != nil && inherited.Sealed != nil {
		entry = inherited.Sealed.Entry
	}
	col := &catalog.Column{Name: def.Colname, TypeOID: guardedTypeOID(def.TypeName), Typmod: -1, Holder: t.a.isHolderType(def.TypeName)}
	if entry != nil && t.rel.Kind != 'f' {
		if col.Sealed = t.a.cat.TypeOf(entry); col.Sealed == nil {
			return pgerr.Unsupported("ddl.not_applied", "column %s is in the column map, but the database is not ready to seal it", t.label(def.Colname)).
				WithHint("Run pgseal apply, then repeat the statement.").WithColumn(entry.Name)
		}
		if !declaresType(def.TypeName, entry) {
			return typeDisagrees(pgerr.CodeUnsupported, t.label(def.Colname), entry, def.TypeName)
		}
		if err := t.checkCollation(def.Colname, def.CollClause); err != nil {
			return err
		}
		col.TypeOID = col.Sealed.OID
		def.TypeName, def.CollClause, t.a.edited = sealedTypeName(entry.Owner, false), nil, true
	}
	if inherited == nil {
		t.addColumns(col)
	}
	return nil
}

func declaresType(t *pg.TypeName, entry *config.Column) bool {
	typ, array, ok := builtinType(t)
	return ok && !array && typ == entry.Type
}

func typeDisagrees(code, column string, entry *config.Column, declared *pg.TypeName) error {
	err := pgerr.New(code, "the column map gives %s the type %s, and the statement gives it another", column, entry.Type).
		WithRule("ddl.type").WithColumn(entry.Name)
	typ, array, ok := builtinType(declared)
	if !ok || array || !typ.Sealable() {
		return err.WithHint("That type cannot be sealed. Declare the column as %s.", entry.Type)
	}
	owner := entry.Owner
	settings := []string{fmt.Sprintf("type: %q", typ)}
	if owner.Search {
		settings = append(settings, "search: true")
	}
	if owner.Normalize != "" {
		settings = append(settings, "normalize: "+string(owner.Normalize))
	}
	if owner.Mask != "" {
		settings = append(settings, fmt.Sprintf("mask: %q", owner.Mask))
	}
	if owner.AAD != "" && owner.AAD != owner.Name {
		settings = append(settings, fmt.Sprintf("aad: %q", owner.AAD))
	}
	if owner.RecordEnvelope {
		settings = append(settings, "envelope: record")
	}
	return err.WithHint("Declare the column as %s, or put this on line %d of the map and run pgseal apply: %s: {%s}",
		entry.Type, owner.Line, owner.Name, strings.Join(settings, ", "))
}

// checkCollation accepts the collations that PostgreSQL ships. They all compare
// for equality byte by byte, as a blind index does, and a sealed column has no order.
func (t *tableEdit) checkCollation(column string, clause *pg.CollateClause) error {
	if clause == nil || isStockCollation(clause.Collname) {
		return nil
	}
	return pgerr.Unsupported("ddl.collation", "sealed column %s cannot have a custom collation", t.label(column)).
		WithHint("For a search that ignores case, give its entry normalize: lowercase.").WithColumn(t.label(column))
}

func isStockCollation(names []*pg.Node) bool {
	schema, name := splitName(names)
	locale := len(name) >= len("en_US") && name[2] == '_' && name[3:5] == strings.ToUpper(name[3:5])
	return schema == "pg_catalog" || schema == "" && (locale || strings.HasSuffix(name, "-x-icu") ||
		slices.Contains([]string{"default", "C", "POSIX", "C.utf8", "ucs_basic", "unicode", "pg_c_utf8"}, name))
}
