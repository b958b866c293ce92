package schema

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"pgseal/internal/catalog"
)

// dependent is a row of pg_depend: an object that stands on a column or a view.
type dependent struct {
	Catalog     string
	OID         uint32
	Description string
	Column      string // that it stands on
	Number      int16
}

// addDependents deals with what stands on a conversion's columns or, with no conversion, on a view.
func (s *survey) addDependents(ctx context.Context, relations []uint32, c *conversion) error {
	var columns []string
	if c != nil {
		columns = append([]string{c.column.Name}, c.absorbs...)
	}
	dependents, err := queryAll[dependent](ctx, s.session, `
		SELECT d.classid::regclass::text, d.objid, pg_describe_object(d.classid, d.objid, d.objsubid), coalesce(a.attname, ''), d.refobjsubid::int2
		FROM pg_class c JOIN pg_type t ON t.oid = c.reltype
		JOIN pg_depend d ON d.refclassid = 'pg_class'::regclass AND d.refobjid = c.oid
			OR $2::text[] IS NULL AND d.refclassid = 'pg_type'::regclass AND d.refobjid IN (t.oid, t.typarray)
		LEFT JOIN pg_attribute a ON a.attrelid = d.refobjid AND a.attnum = d.refobjsubid
		WHERE c.oid = ANY ($1) AND (a.attname = ANY ($2) OR $2 IS NULL AND d.deptype <> 'i')
			AND NOT EXISTS (SELECT FROM pg_rewrite r WHERE d.classid = 'pg_rewrite'::regclass AND r.oid = d.objid AND r.rulename = '_RETURN' AND r.ev_class = ANY ($3))
			AND NOT (d.classid = 'pg_class'::regclass AND d.objid = ANY ($3))
		ORDER BY d.classid = 'pg_trigger'::regclass, d.objid, a.attnum`, relations, columns, s.viewOIDs())
	if err != nil {
		return err
	}
	for _, d := range dependents {
		if err := s.addDependent(ctx, d, c); err != nil {
			return fmt.Errorf("%s: %w", d.Description, err)
		}
	}
	return nil
}

func (s *survey) addDependent(ctx context.Context, d dependent, c *conversion) error {
	switch d.Catalog {
	case "pg_class":
		return s.addIndex(ctx, d, c)
	case "pg_constraint":
		return s.addConstraint(ctx, d, c)
	case "pg_attrdef":
		return s.addDefault(ctx, d, c)
	case "pg_trigger":
		return s.addTrigger(ctx, d, c)
	case "pg_statistic_ext":
		var name string
		err := s.session.QueryRow(ctx, `SELECT format('%s.%I', stxnamespace::regnamespace, stxname) FROM pg_statistic_ext WHERE oid = $1`, d.OID).Scan(&name)
		s.warn("the statistics %s are dropped, because they hold sample values", name)
		s.define(&definition{object: d.Description, drop: "DROP STATISTICS " + name})
		return err
	}
	s.blockDependent(d, c)
	return nil
}

func (s *survey) blockDependent(d dependent, c *conversion) {
	if c == nil {
		s.block(d.Description, "it depends on a view that must be made again", "Drop it, and make it again afterwards.")
		return
	}
	s.block(d.Description, "it needs the server to read "+d.Column, "Drop it, or change it so that it does not use the column.")
}

// define adds a definition once, though it may stand on several of the columns.
func (s *survey) define(def *definition) bool {
	if s.seen[def.drop] {
		return false
	}
	s.seen[def.drop] = true
	s.definitions = append(s.definitions, def)
	return true
}

// indexRow describes an index. Its Keys are SQL, and those after the first KeyCount are included columns.
type indexRow struct {
	Table                     uint32
	TableSQL, Name, SQL       string
	Definition, Where         string
	Keys                      []string
	KeyCount                  int
	Comment                   string
	Unique, Attached, Replica bool
	After                     []string
}

func (s *survey) readIndex(ctx context.Context, oid uint32) ([]indexRow, error) {
	return queryAll[indexRow](ctx, s.session, `
		SELECT i.indrelid, i.indrelid::regclass::text, c.relname, c.oid::regclass::text,
			pg_get_indexdef(c.oid), coalesce(pg_get_expr(i.indpred, i.indrelid), ''),
			ARRAY(SELECT pg_get_indexdef(c.oid, k, false) FROM generate_series(1, i.indnatts) k), i.indnkeyatts::int4,
			coalesce(obj_description(c.oid, 'pg_class'), ''), i.indisunique, c.relispartition, i.indisreplident,
			ARRAY(SELECT format('ALTER INDEX %s SET TABLESPACE %I', c.oid::regclass, spcname) FROM pg_tablespace WHERE oid = c.reltablespace
				UNION ALL SELECT format('ALTER TABLE %s CLUSTER ON %I', i.indrelid::regclass, c.relname) WHERE i.indisclustered)
		FROM pg_index i JOIN pg_class c ON c.oid = i.indexrelid WHERE c.oid = $1`, oid)
}

// noteIndex takes from an index, be it a constraint's, what does not depend on how it is made.
func (s *survey) noteIndex(def *definition, index indexRow) {
	def.after, def.index = index.After, index.SQL
	if index.Replica {
		s.block(def.object, "it is the table's replica identity, which cannot be a blind index", "Choose another with ALTER TABLE ... REPLICA IDENTITY.")
	}
	if index.Unique {
		s.uniques = append(s.uniques, uniqueIndex{def.object, index})
	}
}

func (s *survey) addIndex(ctx context.Context, d dependent, c *conversion) error {
	found, err := s.readIndex(ctx, d.OID)
	if err != nil {
		return err
	}
	if len(found) == 0 { // a sequence, or a generated column before PostgreSQL 15
		s.blockDependent(d, c)
		return nil
	}
	index := found[0]
	def := &definition{object: "index " + strings.TrimPrefix(index.SQL, "public."), drop: "DROP INDEX " + index.SQL}
	if index.Attached || !s.define(def) || strings.HasPrefix(index.Name, "pgseal_") && c != nil && !s.step.keepsDefinitions() {
		return nil
	}
	if c != nil && c.action == actionAdopt && d.Column != c.name+"_hash" {
		s.warn("%s is dropped with %s", def.object, d.Column)
		return nil
	}
	s.noteIndex(def, index)
	def.comment = index.Comment
	// With ONLY, a partitioned index would not reach the partitions.
	create := strings.Replace(index.Definition, " ON ONLY "+index.TableSQL+" ", " ON "+index.TableSQL+" ", 1)
	switch mark, comment, _ := strings.Cut(index.Comment, "\n"); {
	case s.step.keepsDefinitions():
	case constraintKinds[mark] != "":
		create, def.comment = index.constraintSQL(constraintKinds[mark]), comment
		def.constraint = ident(index.Name) + " ON " + index.TableSQL
	case strings.HasPrefix(mark, catalog.KeysComment):
		create, def.comment = withWrittenKeys(create, strings.TrimPrefix(mark, catalog.KeysComment)), comment
	}
	def.create, err = s.plainForm(ctx, def, "pg_class", d.OID, adopted(create, c))
	return err
}

var constraintKinds = map[string]string{catalog.UniqueComment: "UNIQUE", catalog.PrimaryComment: "PRIMARY KEY"}

var blindKey = regexp.MustCompile(`^\(*("(?:[^"]|"")+"|[^()"]+)\)\.hash\)*$`)

// keyColumn returns the column, as SQL, of a key that is one or the blind index of one. Any other key stays as it is.
func keyColumn(key string) string { return blindKey.ReplaceAllString(key, "$1") }

// constraintSQL returns the constraint that a unique index stands for.
func (index indexRow) constraintSQL(kind string) string {
	if strings.Contains(index.Definition, ") NULLS NOT DISTINCT") {
		kind += " NULLS NOT DISTINCT"
	}
	keys := slices.Clone(index.Keys[:index.KeyCount])
	for i, key := range keys {
		keys[i] = keyColumn(key)
	}
	sql := fmt.Sprintf("ALTER TABLE %s ADD CONSTRAINT %s %s (%s)", index.TableSQL, ident(index.Name), kind, strings.Join(keys, ", "))
	if included := index.Keys[index.KeyCount:]; len(included) > 0 {
		sql += " INCLUDE (" + strings.Join(included, ", ") + ")"
	}
	return sql
}

func (s *survey) addConstraint(ctx context.Context, d dependent, c *conversion) error {
	var kind, name, table, body, comment string
	var indexOID uint32
	var inherited bool
	err := s.session.QueryRow(ctx, `
		SELECT contype::text, conname, conrelid::regclass::text, pg_get_constraintdef(oid), coalesce(obj_description(oid, 'pg_constraint'), ''),
			conindid, conparentid <> 0 OR NOT conislocal
		FROM pg_constraint WHERE oid = $1`, d.OID).Scan(&kind, &name, &table, &body, &comment, &indexOID, &inherited)
	if err != nil || inherited || kind == "n" { // NOT NULL stays by itself
		return err
	}
	def := &definition{
		object: fmt.Sprintf("constraint %s on %s", name, strings.TrimPrefix(table, "public.")), comment: comment, constraint: ident(name) + " ON " + table,
		drop: fmt.Sprintf("ALTER TABLE %s DROP CONSTRAINT %s", table, ident(name)),
	}
	switch {
	case kind == "f":
		s.block(def.object, "it is a foreign key on "+d.Column+", and the server cannot compare sealed values",
			"Refer to another key, such as an id, or drop it: "+def.drop+".")
		return nil
	case kind != "u" && kind != "p" && kind != "c", c != nil && c.action == actionAdopt && (kind == "c" || d.Column != c.name+"_hash"):
		s.blockDependent(d, c)
		return nil
	case !s.define(def):
		return nil
	}
	indexes, err := s.readIndex(ctx, indexOID)
	if err != nil {
		return err
	}
	for _, index := range indexes {
		s.noteIndex(def, index)
	}
	create := fmt.Sprintf("ALTER TABLE %s ADD CONSTRAINT %s %s", table, ident(name), adopted(body, c))
	def.create, err = s.plainForm(ctx, def, "pg_constraint", d.OID, create)
	return err
}

var nullDefault = regexp.MustCompile(`^\(*NULL(\)*::[^:']+)*$`)

func (s *survey) addDefault(ctx context.Context, d dependent, c *conversion) error {
	var table, column, expression string
	var generated bool
	err := s.session.QueryRow(ctx, `
		SELECT adrelid::regclass::text, attname, pg_get_expr(adbin, adrelid), attgenerated <> ''
		FROM pg_attrdef JOIN pg_attribute ON attrelid = adrelid AND attnum = adnum WHERE oid = $1`, d.OID).Scan(&table, &column, &expression, &generated)
	if err != nil {
		return err
	}
	alter := fmt.Sprintf("ALTER TABLE %s ALTER %s ", table, ident(column))
	name := strings.TrimPrefix(table, "public.") + "." + column
	def := &definition{object: "default of " + name, drop: alter + "DROP DEFAULT"}
	switch {
	case generated:
		s.block(name, "it is a generated column, and the server cannot compute with sealed values", "Run "+alter+"DROP EXPRESSION, and have the application write it.")
	case c == nil:
		def.create = alter + "SET DEFAULT " + expression
		s.define(def)
	case nullDefault.MatchString(expression) || slices.Contains(c.absorbs, column):
		s.define(def)
	default:
		s.block(name, "it has a default, which the server cannot seal", "Have the application write the value, and run "+def.drop+".")
	}
	return nil
}

func (s *survey) addTrigger(ctx context.Context, d dependent, c *conversion) error {
	var name, table, create, condition, enabled, comment string
	var cloned bool
	err := s.session.QueryRow(ctx, `
		SELECT tgname, tgrelid::regclass::text, pg_get_triggerdef(oid), coalesce(tgqual::text, ''), tgenabled::text,
			coalesce(obj_description(oid, 'pg_trigger'), ''), tgparentid <> 0
		FROM pg_trigger WHERE oid = $1`, d.OID).Scan(&name, &table, &create, &condition, &enabled, &comment, &cloned)
	if err != nil || cloned {
		return err
	}
	// Equal values have different ciphertexts, so a WHEN on the column would change its meaning.
	if c != nil && (c.action == actionAdopt || !s.step.keepsDefinitions() && strings.Contains(condition, fmt.Sprintf(":varattno %d ", d.Number))) {
		s.blockDependent(d, c)
		return nil
	}
	def := &definition{
		object: fmt.Sprintf("trigger %s on %s", name, strings.TrimPrefix(table, "public.")),
		drop:   fmt.Sprintf("DROP TRIGGER %s ON %s", ident(name), table), create: create,
	}
	if state := map[string]string{"D": "DISABLE", "R": "ENABLE REPLICA", "A": "ENABLE ALWAYS"}[enabled]; state != "" {
		def.after = append(def.after, fmt.Sprintf("ALTER TABLE %s %s TRIGGER %s", table, state, ident(name)))
	}
	if comment != "" {
		def.after = append(def.after, fmt.Sprintf("COMMENT ON TRIGGER %s ON %s IS %s", ident(name), table, literal(comment)))
	}
	s.define(def)
	return nil
}
