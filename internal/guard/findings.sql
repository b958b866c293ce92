-- Rules.Check in SQL. It reads "settings" (one row: s jsonb) and "judged" (attrelid, attnum).
names AS (
	SELECT a.attrelid, a.attnum, c.relname::text AS rel, a.attname::text AS att,
		CASE WHEN c.relpersistence = 't' THEN 'pg_temp' ELSE n.nspname::text END AS nsp,
		t.typname::text AS typ, t.typnamespace IS NOT DISTINCT FROM to_regnamespace('pgseal') AS sealed
	FROM judged
	JOIN pg_attribute a USING (attrelid, attnum)
	JOIN pg_class c ON c.oid = a.attrelid AND c.relkind IN ('r', 'p', 'm', 'f', 'c')
	JOIN pg_namespace n ON n.oid = c.relnamespace AND n.nspname NOT IN ('pgseal', 'pg_catalog', 'information_schema')
	JOIN pg_type declared ON declared.oid = a.atttypid
	JOIN pg_type t ON t.oid = CASE WHEN declared.typtype = 'd' THEN declared.typbasetype
		WHEN declared.typcategory = 'A' THEN declared.typelem ELSE declared.oid END
	WHERE a.attnum > 0 AND a.attislocal AND NOT a.attisdropped
), facts AS MATERIALIZED (
	SELECT names.*, WORDS(att) AS words,
		CASE WHEN nsp = 'public' THEN '' ELSE nsp || '.' END || rel || '.' || att AS shown,
		array_remove(ARRAY[nsp || '.' || rel, '*.' || rel, CASE WHEN nsp = 'public' THEN rel END], NULL) AS tables,
		array_remove(ARRAY[nsp || '.' || rel || '.' || att, '*.' || rel || '.' || att,
			CASE WHEN nsp = 'public' THEN rel || '.' || att END], NULL) AS columns,
		s->'ExemptTypes' ? typ AS narrow,
		NOT s->'ExemptTypes' ? typ AND typ <> 'date' AS built_in
	FROM names, settings
), findings AS (
	SELECT shown, concat_ws('.', nsp, rel, att, attnum) AS identity, rule, term
	FROM facts, settings,
	LATERAL (SELECT EXISTS (SELECT FROM unnest(columns) k WHERE now() < (s->'Allow'->>k)::timestamptz) AS excepted) e,
	LATERAL (
		SELECT rule, btrim(term, '_') AS term FROM (VALUES
			(1, 'guard.never_store', built_in, substring(words FROM s->>'Forbidden')),
			(2, 'guard.mapped', NOT sealed AND s->'Mapped' ?| columns, ''),
			(3, 'guard.never_store', built_in AND NOT excepted, substring(words FROM s->>'Doubtful')),
			(4, 'guard.name', built_in AND NOT (sealed OR excepted), substring(
				CASE WHEN words ~ (s->>'BareNumber') THEN WORDS(rel || '_' || att) ELSE words END FROM s->>'Sensitive')),
			(5, 'guard.pattern', NOT (narrow OR sealed OR excepted), substring(words FROM s->>'Patterns')),
			(6, 'guard.sealed_name', NOT (narrow OR sealed OR excepted), (
				SELECT min(sibling) FROM (
					SELECT jsonb_array_elements_text(s->'Siblings'->k) FROM unnest(tables) k
					UNION ALL
					SELECT a.attname::text FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
					WHERE a.attrelid = facts.attrelid AND t.typnamespace = to_regnamespace('pgseal')
				) siblings (sibling) WHERE strpos(words, WORDS(sibling)) > 0)),
			(7, 'guard.strict', s->'Strict' ?| tables AND NOT (sealed OR excepted OR s->'Plain' ?| columns), '')
		) rules (rank, rule, applies, term)
		WHERE applies AND term IS NOT NULL ORDER BY rank LIMIT 1
	) broken
)
