SELECT c.relname, attname, attnum, format_type(atttypid, atttypmod), attlen, attbyval, attalign, attstorage, attcollation, attnotnull
FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
WHERE relkind IN ('r', 'p', 'v', 'm') AND relnamespace::regnamespace::text IN ('public', 'tenant') AND attnum > 0 AND NOT attisdropped ORDER BY 1, 3, relnamespace;
SELECT * FROM information_schema.columns WHERE table_schema IN ('public', 'tenant') ORDER BY table_schema, table_name, ordinal_position;
SELECT * FROM pg_indexes WHERE schemaname IN ('public', 'tenant') ORDER BY schemaname, indexname;
SELECT indexrelid::regclass::text, indisunique, indisprimary, indkey, indexprs IS NULL, pg_get_expr(indexprs, indrelid), pg_get_indexdef(indexrelid),
  pg_catalog.pg_get_indexdef(indexrelid, 0, true), pg_get_indexdef(indexrelid, 1, false), pg_get_indexdef(indexrelid, 2, true),
  pg_get_expr(indpred, indrelid), obj_description(indexrelid, 'pg_class')
FROM pg_catalog.pg_index JOIN pg_class c ON c.oid = indrelid WHERE relnamespace::regnamespace::text IN ('public', 'tenant') ORDER BY 1;
SELECT conname, contype, conrelid::regclass::text, conindid::regclass::text, conkey, condeferrable, convalidated, conislocal, coninhcount, connoinherit, confkey,
  x.tableoid, pg_get_constraintdef(x.oid), pg_get_constraintdef(x.oid, true), obj_description(x.oid, 'pg_constraint'),
  (SELECT description FROM pg_description WHERE objoid = x.oid AND classoid = x.tableoid)
FROM pg_constraint x WHERE connamespace::regnamespace::text IN ('public', 'tenant') ORDER BY 3, 1;
SELECT * FROM information_schema.table_constraints WHERE table_schema IN ('public', 'tenant') AND constraint_type <> 'CHECK' ORDER BY table_schema, table_name, constraint_name;
SELECT * FROM information_schema.key_column_usage WHERE table_schema IN ('public', 'tenant') ORDER BY table_schema, table_name, constraint_name, column_name;
SELECT * FROM information_schema.constraint_column_usage WHERE table_schema IN ('public', 'tenant') ORDER BY table_schema, table_name, constraint_name, column_name;
SELECT * FROM information_schema.constraint_table_usage WHERE table_schema IN ('public', 'tenant') ORDER BY table_schema, table_name, constraint_name;
SELECT a.attname, a.xmin IS NOT NULL, a.tableoid, information_schema._pg_char_max_length(a.atttypid, a.atttypmod)
FROM pg_attribute a WHERE a.attrelid = 'customers'::regclass AND attnum > 0 AND NOT attisdropped ORDER BY attnum;
SELECT pg_catalog.pg_attribute.attname, information_schema._pg_truetypid(pg_attribute.*, t.*)
FROM pg_catalog.pg_attribute JOIN pg_type t ON t.oid = atttypid WHERE attrelid = 'customers'::regclass AND attnum > 0 ORDER BY attnum;
SELECT a.attname, count(*) FROM pg_attribute a JOIN pg_index i ON i.indrelid = a.attrelid AND a.attnum = ANY (i.indkey)
WHERE a.attrelid = 'customers'::regclass GROUP BY a.attname ORDER BY 1;
