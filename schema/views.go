package schema

import (
	"context"
	"fmt"
)

// view is a view or materialized view that must be made again.
type view struct {
	OID          uint32
	Schema, Name string
	Materialized bool
	Populated    bool
	Owner        string
	Owned        bool
}

func (v view) sql() string { return ident(v.Schema, v.Name) }

func (v view) kind() string {
	if v.Materialized {
		return "MATERIALIZED VIEW"
	}
	return "VIEW"
}

func (v view) setOwner() string {
	return fmt.Sprintf("ALTER %s %s OWNER TO %s", v.kind(), v.sql(), ident(v.Owner))
}

// dependentViews returns the views over the tables' converted columns, and the
// views over those, innermost first. A view of whole rows records no
// dependency on their columns, so it is found by its parse tree.
func dependentViews(ctx context.Context, s session, tables []*table) ([]view, error) {
	var relations []uint32
	var columns []string
	for _, t := range tables {
		for _, oid := range t.oids() {
			for _, name := range t.touchedColumns() {
				relations, columns = append(relations, oid), append(columns, name)
			}
		}
	}
	return queryAll[view](ctx, s, `
		WITH RECURSIVE found(oid, depth) AS (
			SELECT r.ev_class, 1
			FROM unnest($1::oid[], $2::text[]) wanted(oid, name)
			JOIN pg_attribute a ON a.attrelid = wanted.oid AND a.attname = wanted.name
			JOIN pg_depend d ON d.refclassid = 'pg_class'::regclass AND d.refobjid = a.attrelid AND d.classid = 'pg_rewrite'::regclass
			JOIN pg_rewrite r ON r.oid = d.objid AND r.rulename = '_RETURN'
			WHERE d.refobjsubid = a.attnum OR r.ev_action::text LIKE '%:varattno 0 %'
			UNION
			SELECT r.ev_class, depth + 1
			FROM found
			JOIN pg_depend d ON d.refclassid = 'pg_class'::regclass AND d.refobjid = found.oid AND d.classid = 'pg_rewrite'::regclass
			JOIN pg_rewrite r ON r.oid = d.objid AND r.rulename = '_RETURN' AND r.ev_class <> found.oid
			WHERE depth < 100)
		SELECT c.oid, n.nspname, c.relname, c.relkind = 'm', c.relispopulated, pg_get_userbyid(c.relowner),
			pg_has_role(c.relowner, 'USAGE') AND c.relpersistence <> 't' AND has_schema_privilege(n.oid, 'CREATE')
		FROM (SELECT oid, max(depth) AS depth FROM found GROUP BY oid) v
		JOIN pg_class c USING (oid) JOIN pg_namespace n ON n.oid = c.relnamespace
		ORDER BY v.depth, c.oid`, relations, columns)
}

// touchedColumns names the columns that change or go.
func (t *table) touchedColumns() (names []string) {
	for _, c := range t.conversions {
		names = append(append(names, c.column.Name), c.absorbs...)
	}
	return names
}

// viewProperties gives the statements that restore what CREATE VIEW does not. $2 is the view's kind.
const viewProperties = `
SELECT statement FROM pg_class c, LATERAL (SELECT c.oid::regclass::text) v(name), LATERAL (
	SELECT 1, format('ALTER %s %s SET (%s)', $2::text, name, string_agg(format('%I = %L', option_name, option_value), ', '))
	FROM pg_options_to_table(c.reloptions) HAVING count(*) > 0
	UNION ALL
	SELECT 2, format('ALTER %s %s SET TABLESPACE %I', $2, name, spcname) FROM pg_tablespace WHERE oid = c.reltablespace
	UNION ALL
	SELECT 3, format('COMMENT ON %s IS %L', CASE objsubid WHEN 0 THEN $2 || ' ' || name ELSE format('COLUMN %s.%I', name, attname) END, description)
	FROM pg_description LEFT JOIN pg_attribute ON attrelid = objoid AND attnum = objsubid
	WHERE objoid = c.oid AND classoid = 'pg_class'::regclass
	UNION ALL
	SELECT 4, format('REVOKE ALL ON %s FROM %s', name, c.relowner::regrole) WHERE c.relacl IS NOT NULL
	UNION ALL
	SELECT 4 + g.n, format('GRANT %s %s ON %s TO %s %s', g.privilege, acl.columns, name,
		CASE g.grantee WHEN 0 THEN 'PUBLIC' ELSE g.grantee::regrole::text END, CASE WHEN g.grantable THEN 'WITH GRANT OPTION' END)
	FROM (SELECT '', c.relacl UNION ALL SELECT format('(%I)', attname), attacl FROM pg_attribute WHERE attrelid = c.oid) acl(columns, list),
		aclexplode(acl.list) WITH ORDINALITY g(grantor, grantee, privilege, grantable, n)
) s(place, statement) WHERE c.oid = $1 ORDER BY place`

// defaultGrants gives the statements that undo what default privileges granted on a new view.
const defaultGrants = `
SELECT DISTINCT format('REVOKE ALL ON %s FROM %s', c.oid::regclass, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END)
FROM pg_class c, aclexplode(c.relacl) WHERE c.oid = $1::text::regclass AND grantee <> c.relowner`

func (s *survey) addView(ctx context.Context, v view) error {
	def := &definition{object: "view " + label(v.Schema, v.Name), drop: "DROP " + v.kind() + " " + v.sql(), view: &v}
	if v.Materialized {
		def.object = "materialized " + def.object
	}
	if !v.Owned {
		s.block(def.object, "it must be made again, which this login may not do",
			"Pass --database with a member of its owner that may create in its schema; a temporary view goes with its session.")
	}
	var err error
	if def.after, err = queryColumn[string](ctx, s.session, viewProperties, v.OID, v.kind()); err != nil {
		return err
	}
	if v.Materialized && v.Populated {
		def.refresh = "REFRESH MATERIALIZED VIEW " + v.sql()
		s.warn("%s is refreshed under the lock", def.object)
	}
	var query string
	var rule uint32
	err = s.session.QueryRow(ctx, `SELECT rtrim(pg_get_viewdef(ev_class), ';'), oid FROM pg_rewrite WHERE ev_class = $1 AND rulename = '_RETURN'`,
		v.OID).Scan(&query, &rule)
	if err != nil {
		return err
	}
	if def.query, err = s.plainForm(ctx, def, "pg_rewrite", rule, query); err != nil {
		return err
	}
	def.create = "CREATE VIEW " + v.sql() + " AS " + def.query
	s.definitions = append(s.definitions, def)
	return s.addDependents(ctx, []uint32{v.OID}, nil)
}
