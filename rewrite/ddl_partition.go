package rewrite

import (
	"fmt"
	"slices"

	"pgseal/internal/catalog"
)

// namePartitionIndexes plans to rename the indexes that the server makes on the
// partitions of rel's tree. It names them after the hash, and a unique
// violation would show that name instead of the one made of the columns'.
func (t *tableEdit) namePartitionIndexes() {
	if !slices.ContainsFunc(t.rel.Indexes, func(index *catalog.Index) bool { return hasSealedKey(index) && index.Unique }) {
		return
	}
	t.after("%s", doStatement(fmt.Sprintf(`DECLARE part record; chosen name; BEGIN FOR part IN `+
		`SELECT i.indexrelid::pg_catalog.regclass AS id, c.relnamespace, owner.relname, %[1]s AS marker, `+
		`(SELECT pg_catalog.string_agg(COALESCE(named.attname, 'expr'), '_' ORDER BY key.place) FROM pg_catalog.unnest(%[2]s) WITH ORDINALITY key(number, place) `+
		`LEFT JOIN pg_catalog.pg_attribute named ON named.attrelid = i.indrelid AND named.attnum = key.number) AS columns `+
		`FROM pg_catalog.pg_partition_tree(%[3]s) tree JOIN pg_catalog.pg_index i ON i.indrelid = tree.relid `+
		`JOIN pg_catalog.pg_class c ON c.oid = i.indexrelid JOIN pg_catalog.pg_class owner ON owner.oid = i.indrelid `+
		`WHERE c.relispartition AND i.indisunique AND i.indexprs IS NOT NULL AND c.relname ~ '_hash.*_idx[0-9]*$' AND NOT %[4]s LOOP `+
		`FOR n IN 0..%[5]d LOOP chosen := pg_catalog.left(part.relname || CASE WHEN part.marker = '%[6]s' THEN '' ELSE '_' || part.columns END, 56) || `+
		`CASE part.marker WHEN '%[6]s' THEN '_pkey' WHEN '%[7]s' THEN '_key' ELSE '_idx' END || COALESCE(NULLIF(n, 0)::pg_catalog.text, ''); `+
		`EXIT WHEN NOT EXISTS (SELECT FROM pg_catalog.pg_class WHERE relname = chosen AND relnamespace = part.relnamespace); END LOOP; `+
		`IF part.marker IN ('%[6]s', '%[7]s') THEN EXECUTE pg_catalog.format('COMMENT ON INDEX %%s IS %%L', part.id, part.marker); END IF; `+
		`EXECUTE pg_catalog.format('ALTER INDEX %%s RENAME TO %%I', part.id, chosen); END LOOP; END`,
		indexMarker("i.indexrelid"), keyNumbers("i"), textConstant(t.name()), isHidden("i.indexrelid"),
		nameCandidates, catalog.PrimaryComment, catalog.UniqueComment)))
}
