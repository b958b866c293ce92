package catalog

import (
	"regexp"
	"strings"
)

// catalogTemplate reads the catalog as one JSON document, so from one snapshot.
//
// It calls nothing that locks a user's table, as pg_get_indexdef would: the
// catalog must stay readable while apply holds its exclusive lock.
const catalogTemplate = `
WITH RECURSIVE sealed AS (
  SELECT t.oid, t.typname, t.typarray, t.typrelid
  FROM pg_depend d JOIN pg_type t ON t.oid = d.objid JOIN pg_class c ON c.oid = t.typrelid
  WHERE d.refclassid = 2615 AND d.refobjid = (SELECT oid FROM pg_namespace WHERE nspname = 'pgseal')
    AND d.classid = 1247 AND c.relkind = 'c'
), holder(oid) AS (
  SELECT oid FROM sealed
  UNION
  SELECT u.oid FROM holder h, LATERAL (
    SELECT CASE WHEN d.classid = 1247 THEN d.objid
                WHEN d.classid = 1259 AND d.objsubid <> 0 THEN (SELECT reltype FROM pg_class WHERE oid = d.objid) END
    FROM pg_depend d WHERE d.refclassid = 1247 AND d.refobjid = h.oid OFFSET 0) u(oid)
  WHERE u.oid <> 0
)
SELECT encode(convert_to(json_build_object(
  'version', current_setting('server_version_num')::int4,
  'current', {current},
  'types', ARRAY(SELECT json_build_object('oid', s.oid::int8, 'array', s.typarray::int8, 'name', s.typname,
      'comment', (SELECT description FROM pg_description WHERE objoid = s.oid AND classoid = 1247),
      'columns', {columns s.typrelid})
    FROM sealed s ORDER BY s.oid),
  'holders', (SELECT json_object_agg(h.oid, (SELECT typname FROM pg_type WHERE oid = h.oid) ORDER BY h.oid) FROM holder h),
  'relations', ARRAY(SELECT json_build_object('oid', c.oid::int8, 'rowtype', c.reltype::int8, 'name', c.relname,
      'schema', (SELECT nspname FROM pg_namespace WHERE oid = c.relnamespace),
      'kind', c.relkind, 'temporary', c.relpersistence = 't', 'visible', {relation visible},
      'children', c.relhassubclass AND c.relkind <> 'p',
      'columns', {columns c.oid},
      'indexes', ARRAY(SELECT json_build_object('name', (SELECT relname FROM pg_class WHERE oid = i.indexrelid),
          'unique', i.indisunique, 'primary', i.indisprimary, 'immediate', i.indimmediate, 'valid', i.indisvalid,
          'partial', i.indpred IS NOT NULL, 'keys', i.indkey::int2[], 'count', i.indnkeyatts, 'expressions', i.indexprs::text,
          'constraint', EXISTS (SELECT FROM pg_depend WHERE classid = 1259 AND objid = i.indexrelid AND refclassid = 2606 OFFSET 0),
          'comment', (SELECT description FROM pg_description WHERE objoid = i.indexrelid AND classoid = 1259 AND objsubid = 0))
        FROM pg_index i WHERE i.indrelid = c.oid ORDER BY i.indexrelid))
    FROM pg_class c WHERE c.relkind = ANY ('{r,p,v,m,f,c,S}') AND {relations} ORDER BY c.oid),
  'functions', ARRAY(SELECT json_build_object('oid', p.oid::int8, 'name', p.proname,
      'schema', (SELECT nspname FROM pg_namespace WHERE oid = p.pronamespace),
      'kind', p.prokind, 'language', (SELECT lanname FROM pg_language WHERE oid = p.prolang), 'visible', {function visible},
      'volatile', p.provolatile = 'v', 'variadic', p.provariadic <> 0, 'defaults', p.pronargdefaults, 'result', p.prorettype::int8,
      'types', COALESCE(p.proallargtypes, p.proargtypes::oid[])::int8[], 'modes', p.proargmodes, 'names', p.proargnames,
      'columns', {columns (SELECT typrelid FROM pg_type WHERE oid = p.prorettype)})
    FROM pg_proc p WHERE p.pronamespace <> 11 AND {functions} ORDER BY p.oid)
)::text, 'UTF8'), 'hex')`

const columnsTemplate = `ARRAY(SELECT json_build_object('name', a.attname, 'number', a.attnum, 'type', a.atttypid::int8,
        'typmod', a.atttypmod, 'notnull', a.attnotnull, 'generated', a.attgenerated <> '')
      FROM pg_attribute a WHERE a.attrelid = $1 AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum)`

// SessionQuery reads what FromSession needs, on a client's own connection. $1
// is a text[] of names. It gives one row with one column of ASCII text,
// whatever the session's role and settings.
var SessionQuery = buildQuery(strings.NewReplacer(
	"{current}", "(current_schemas(false))[1]",
	"{relation visible}", "pg_table_is_visible(c.oid)",
	// Unlike pg_function_is_visible, this keeps a function that another one with its arguments hides.
	"{function visible}", "(SELECT nspname FROM pg_namespace WHERE oid = p.pronamespace) = ANY (current_schemas(false))",
	"{relations}", `NOT pg_is_other_temp_schema(c.relnamespace) AND c.oid = ANY (ARRAY(
      SELECT COALESCE((SELECT indrelid FROM pg_index WHERE indexrelid = n.oid), n.oid)
      FROM pg_class n WHERE n.relname = ANY ($1::text[]::name[])))`,
	"{functions}", "p.proname = ANY ($1::text[]::name[]) AND NOT pg_is_other_temp_schema(p.pronamespace)",
))

var sharedQuery = buildQuery(strings.NewReplacer(
	"{current}", "NULL",
	"{relation visible}", "false",
	"{function visible}", "false",
	"{relations}", "c.relpersistence <> 't'",
	"{functions}", "NOT pg_is_other_temp_schema(p.pronamespace) AND p.pronamespace <> pg_my_temp_schema()",
))

func buildQuery(scope *strings.Replacer) string {
	return qualify(scope.Replace(regexp.MustCompile(`\{columns ([^}]+)\}`).ReplaceAllString(catalogTemplate, columnsTemplate)))
}

// qualify names the schema of every table, function, type and operator, so
// that no search path or temporary table can stand in for one.
func qualify(sql string) string {
	sql = regexp.MustCompile(`\b(pg_\w+|json_\w+|current_\w+|encode|convert_to|concat_ws|starts_with|count|sum)\b([ (])`).ReplaceAllString(sql, "pg_catalog.$1$2")
	sql = regexp.MustCompile(` (=|<>|>|>=) `).ReplaceAllString(sql, " OPERATOR(pg_catalog.$1) ")
	return strings.ReplaceAll(sql, "::", "::pg_catalog.")
}

// fingerprintQuery sums the row versions of what users have made, which have
// OIDs from 16384. Temporary objects are left out: they come and go all the time.
var fingerprintQuery = qualify(`
WITH lasting AS MATERIALIZED (SELECT oid, xmin AS version FROM pg_class WHERE oid >= 16384 AND relpersistence <> 't'),
space AS MATERIALIZED (SELECT oid, xmin AS version FROM pg_namespace WHERE NOT starts_with(nspname::text, 'pg_'))
SELECT concat_ws(' ', count(*), sum(version::text::int8), sum(id::int8)) FROM (
  SELECT oid, version FROM lasting
  UNION ALL SELECT oid, version FROM space
  UNION ALL SELECT attrelid, xmin FROM pg_attribute WHERE attrelid >= 16384 AND attnum > 0 AND attrelid = ANY (SELECT oid FROM lasting)
  UNION ALL SELECT indexrelid, xmin FROM pg_index WHERE indexrelid = ANY (SELECT oid FROM lasting)
  UNION ALL SELECT oid, xmin FROM pg_type WHERE oid >= 16384 AND typnamespace = ANY (SELECT oid FROM space)
  UNION ALL SELECT oid, xmin FROM pg_proc WHERE oid >= 16384 AND pronamespace = ANY (SELECT oid FROM space)
  UNION ALL SELECT oid, xmin FROM pg_rewrite WHERE oid >= 16384 AND ev_class = ANY (SELECT oid FROM lasting)
  UNION ALL SELECT objoid, xmin FROM pg_description WHERE objoid >= 16384
) AS objects(id, version)`)
