package rewrite

import (
	"fmt"

	"pgseal/internal/catalog"
)

// The functions in this file return SQL. Their arguments are expressions, and i is a row of pg_index.

// indexComment is the whole comment of an index.
func indexComment(oid string) string {
	return "(SELECT d.description FROM pg_catalog.pg_description d WHERE d.objoid = " + oid +
		" AND d.classoid = 'pg_catalog.pg_class'::pg_catalog.regclass AND d.objsubid = 0)"
}

func firstLine(text string) string {
	return "pg_catalog.split_part(" + text + ", pg_catalog.chr(10), 1)"
}

// ownComment is what the application wrote of a marked index's comment, or NULL.
func ownComment(text string) string {
	return fmt.Sprintf("NULLIF(pg_catalog.substr(%s, pg_catalog.length(%s) + 2), '')", text, firstLine(text))
}

// indexMarker is the first line of the comment. A partition's index goes by that of the index it belongs to.
func indexMarker(oid string) string { return firstLine(rarely(indexComment(rootIndex(oid)))) }

func rootIndex(oid string) string {
	return fmt.Sprintf("COALESCE(pg_catalog.pg_partition_root(%s)::pg_catalog.oid, %[1]s)", oid)
}

// isHidden is true for the indexes that pgseal adds by itself.
func isHidden(oid string) string {
	return rarely(fmt.Sprintf("COALESCE((SELECT own.relname ~ '%s' FROM pg_catalog.pg_class own WHERE own.oid = %s), false)",
		ownIndexNames, rootIndex(oid)))
}

// sealedColumnsOf is a FROM item, with its condition, for the sealed columns a of a table.
func sealedColumnsOf(table string) string {
	return "pg_catalog.pg_attribute a JOIN pg_catalog.pg_type t ON t.oid = a.atttypid " +
		"WHERE t.typnamespace = pg_catalog.to_regnamespace('pgseal') AND a.attrelid = " + table
}

// blindKey is a sealed column a's key as the server prints it, without the outer brackets.
const blindKey = "pg_catalog.format('(%I).hash', a.attname)"

// byHash writes the blind keys in text as they are outside an index key's rotation.
func byHash(text string) string { return "pg_catalog.replace(" + text + ", ').next_hash', ').hash')" }

// writtenForm is how the application wrote the key on a sealed column a, with %s for the column.
func writtenForm(index string) string {
	return fmt.Sprintf("COALESCE(pg_catalog.substring(%s, '^%s(.*)')::pg_catalog.json ->> a.attname::pg_catalog.text, '%%s')", indexMarker(index), keysMarker)
}

// keyNumbers is the int2[] of an index's columns, with sealed columns in place of their blind keys.
func keyNumbers(i string) string {
	return rarely(fmt.Sprintf("ARRAY(SELECT COALESCE(NULLIF(k.number, 0::pg_catalog.int2), (SELECT a.attnum FROM %s AND "+
		"%s = '(' || %s || ')' AND pg_catalog.starts_with(%s, '%%s')), k.number) "+
		"FROM pg_catalog.unnest(%s.indkey) WITH ORDINALITY k(number, place) ORDER BY k.place)",
		sealedColumnsOf(i+".indrelid"), byHash("pg_catalog.pg_get_indexdef("+i+".indexrelid, k.place::pg_catalog.int4, false)"),
		blindKey, writtenForm(i+".indexrelid"), i)) + "::pg_catalog.int2[]"
}

// asWritten is text, a definition of the index or of one of its keys, with each blind key as the application wrote it.
// pg_get_indexdef leaves operator classes out of a single key, so withClass is false there.
func asWritten(text, index, withClass, pretty string) string {
	form := fmt.Sprintf("pg_catalog.replace(%s, '(%%s)::', CASE WHEN %s THEN '%%s::' ELSE '(%%s)::' END)", writtenForm(index), pretty)
	return rarely(fmt.Sprintf("(WITH RECURSIVE keys AS (SELECT pg_catalog.row_number() OVER () AS step, '(' || %s || ')' AS blind, "+
		"pg_catalog.replace(CASE WHEN %s THEN %s ELSE pg_catalog.split_part(%[3]s, ' ', 1) END, '%%s', pg_catalog.quote_ident(a.attname)) AS written FROM %s), "+
		`steps(step, result) AS (SELECT 0::pg_catalog.int8, %s COLLATE pg_catalog."default" UNION ALL `+
		`SELECT keys.step, pg_catalog.replace(steps.result, keys.blind COLLATE pg_catalog."default", keys.written COLLATE pg_catalog."default") `+
		"FROM steps JOIN keys ON keys.step = steps.step + 1) SELECT result FROM steps ORDER BY step DESC LIMIT 1)",
		blindKey, withClass, form, sealedColumnsOf("(SELECT indrelid FROM pg_catalog.pg_index WHERE indexrelid = "+index+")"), byHash(text)))
}

func hasBlindKey(text string) string { return "pg_catalog.strpos(" + byHash(text) + ", ').hash') > 0" }

func (a *analyser) indexView() catalogView {
	columns := map[string]string{
		"indisprimary": fmt.Sprintf("CASE WHEN r.indexprs IS NULL THEN r.indisprimary ELSE r.indisunique AND COALESCE(%s = '%s', false) END",
			indexMarker("r.indexrelid"), catalog.PrimaryComment),
		"indkey":   "CASE WHEN r.indexprs IS NULL THEN r.indkey ELSE pg_catalog.array_to_string(" + keyNumbers("r") + ", ' ')::pg_catalog.int2vector END",
		"indexprs": "CASE WHEN r.indexprs IS NULL THEN NULL WHEN 0 = ANY (" + keyNumbers("r") + ") THEN r.indexprs END",
	}
	return catalogView{columns: columns, filter: "(r.indexprs IS NULL OR NOT " + isHidden("r.indexrelid") + ")"}
}

func (a *analyser) indexesView() catalogView {
	const index = "(SELECT c.oid FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace " +
		"WHERE c.relname = r.indexname AND n.nspname = r.schemaname)"
	return catalogView{
		columns: map[string]string{"indexdef": fmt.Sprintf("CASE WHEN %s THEN %s ELSE r.indexdef END",
			hasBlindKey("r.indexdef"), asWritten("r.indexdef", index, "true", "false"))},
		filter: "CASE WHEN " + hasBlindKey("r.indexdef") + " THEN NOT " + isHidden(index) + " ELSE true END",
	}
}

// standIns is a FROM item s with a row for each index that stands in for a constraint.
// The constraint takes its index's OID, which no real constraint has.
var standIns = fmt.Sprintf("(SELECT i.*, c.relname AS name, c.relnamespace, n.nspname, owner.relname, owner.relowner, c.relispartition, "+
	"%s = '%s' AS is_primary, %s AS numbers, COALESCE(pg_catalog.to_jsonb(i) -> 'indnullsnotdistinct' = 'true', false) AS nulls_equal "+
	"FROM pg_catalog.pg_index i JOIN pg_catalog.pg_class c ON c.oid = i.indexrelid JOIN pg_catalog.pg_class owner ON owner.oid = i.indrelid "+
	"JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace WHERE i.indisunique AND i.indexprs IS NOT NULL AND %[1]s IN ('%[2]s', '%[4]s')) s",
	indexMarker("i.indexrelid"), catalog.PrimaryComment, keyNumbers("i"), catalog.UniqueComment)

// notFence leaves out the CHECK constraints that an index key's rotation adds for a while.
func notFence(name string) string { return "NOT pg_catalog.starts_with(" + name + ", 'pgseal_fence_')" }

func (a *analyser) constraintView() catalogView {
	const (
		none  = "'0'::pg_catalog.oid"
		blank = `' '::pg_catalog."char"`
	)
	return catalogView{filter: notFence("r.conname"), extraSource: standIns, extra: map[string]string{
		"oid": "s.indexrelid", "conname": "s.name", "connamespace": "s.relnamespace", "conrelid": "s.indrelid", "conindid": "s.indexrelid",
		"contype": `(CASE WHEN s.is_primary THEN 'p' ELSE 'u' END)::pg_catalog."char"`, "conkey": "s.numbers[1:s.indnkeyatts]",
		"condeferrable": "false", "condeferred": "false", "conenforced": "true", "convalidated": "true", "conperiod": "false",
		"contypid": none, "confrelid": none, "confupdtype": blank, "confdeltype": blank, "confmatchtype": blank,
		"conparentid": "COALESCE((SELECT inhparent FROM pg_catalog.pg_inherits WHERE inhrelid = s.indexrelid), " + none + ")",
		"conislocal":  "NOT s.relispartition", "coninhcount": "s.relispartition::pg_catalog.int4::pg_catalog.int2", "connoinherit": "NOT s.relispartition",
		"tableoid": "'pg_catalog.pg_constraint'::pg_catalog.regclass::pg_catalog.oid",
	}}
}

func (a *analyser) descriptionView() catalogView {
	marked := fmt.Sprintf("pg_catalog.starts_with(r.description, '%s') AND r.objoid IN (SELECT indexrelid FROM pg_catalog.pg_index)", markerPrefix)
	return catalogView{
		columns: map[string]string{
			"description": "CASE WHEN " + marked + " THEN " + ownComment("r.description") + " ELSE r.description END",
			"classoid": fmt.Sprintf("CASE WHEN %s IN ('%s', '%s') THEN 'pg_catalog.pg_constraint'::pg_catalog.regclass::pg_catalog.oid ELSE r.classoid END",
				firstLine("r.description"), catalog.PrimaryComment, catalog.UniqueComment),
		},
		filter: "NOT (" + marked + " AND " + ownComment("r.description") + " IS NULL)",
	}
}

// standardConstraint has the columns of all the information schema's views of constraints.
func standardConstraint() map[string]string {
	columns := map[string]string{}
	for name, value := range map[string]string{
		"constraint_catalog": "pg_catalog.current_database()", "constraint_schema": "s.nspname", "constraint_name": "s.name",
		"table_catalog": "pg_catalog.current_database()", "table_schema": "s.nspname", "table_name": "s.relname", "column_name": "a.attname",
	} {
		columns[name] = value + "::information_schema.sql_identifier"
	}
	for name, value := range map[string]string{
		"is_deferrable": "'NO'", "initially_deferred": "'NO'", "enforced": "'YES'",
		"nulls_distinct": "CASE WHEN s.is_primary THEN NULL WHEN s.nulls_equal THEN 'NO' ELSE 'YES' END",
	} {
		columns[name] = value + "::information_schema.yes_or_no"
	}
	columns["constraint_type"] = "CASE WHEN s.is_primary THEN 'PRIMARY KEY' ELSE 'UNIQUE' END::information_schema.character_data"
	columns["ordinal_position"] = "k.place::information_schema.cardinal_number"
	return columns
}

const ownsStandIn = "NOT pg_catalog.pg_is_other_temp_schema(s.relnamespace) AND pg_catalog.pg_has_role(s.relowner, 'USAGE')"

func (a *analyser) tableConstraintsView() catalogView {
	return catalogView{filter: notFence("r.constraint_name"), extra: standardConstraint(), extraSource: standIns + " WHERE " + ownsStandIn +
		" OR pg_catalog.has_any_column_privilege(s.indrelid, 'INSERT, UPDATE, REFERENCES')"}
}

func (a *analyser) keyColumnsView() catalogView {
	return catalogView{filter: notFence("r.constraint_name"), extra: standardConstraint(), extraSource: standIns +
		" CROSS JOIN pg_catalog.unnest(s.numbers[1:s.indnkeyatts]) WITH ORDINALITY k(number, place)" +
		" JOIN pg_catalog.pg_attribute a ON a.attrelid = s.indrelid AND a.attnum = k.number WHERE " + ownsStandIn +
		" OR pg_catalog.has_column_privilege(s.indrelid, a.attnum, 'SELECT, INSERT, UPDATE, REFERENCES')"}
}
