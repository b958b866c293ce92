DECLARE
	config CONSTANT jsonb := SETTINGS;
	finding record;
BEGIN
	-- Whoever owns the keyring can undo any sealing anyway.
	IF current_setting('pgseal.guard', true) = 'off' AND EXISTS (
		SELECT FROM pg_class WHERE relname = 'keys' AND relnamespace = to_regnamespace('pgseal')
			AND pg_has_role(session_user, relowner, 'MEMBER')
	) THEN
		RETURN;
	END IF;
	WITH settings (s) AS (SELECT config), judged AS (
		-- The columns that this transaction wrote, in the relations that this command names.
		SELECT DISTINCT a.attrelid, a.attnum
		FROM pg_event_trigger_ddl_commands() command
		LEFT JOIN pg_type t ON command.classid = 'pg_type'::regclass AND t.oid = command.objid
		JOIN pg_attribute a ON a.attrelid = coalesce(t.typrelid, command.objid)
		WHERE command.classid IN ('pg_class'::regclass, 'pg_type'::regclass) AND age(a.xmin) <= 0
			AND NOT command.in_extension AND command.command_tag ~ '^(CREATE|ALTER|SELECT|IMPORT) '
	), FINDINGS
	SELECT * INTO finding FROM findings
	WHERE NOT (tg_tag LIKE 'ALTER %' AND config->'Existing' ? identity)
	LIMIT 1;
	IF FOUND THEN
		RAISE insufficient_privilege USING
			MESSAGE = format(config->'Explanations'->finding.rule->>'Message', finding.shown, finding.term),
			HINT = format(config->'Explanations'->finding.rule->>'Hint', finding.shown);
	END IF;
END
