DECLARE
	config CONSTANT jsonb := SETTINGS;
	existing jsonb := '{}';
	finding record;
BEGIN
	PROLOGUE
	WITH settings (s) AS (SELECT config), judged AS (JUDGED), FINDINGS
	SELECT * INTO finding FROM findings WHERE NOT existing ? identity LIMIT 1;
	IF FOUND THEN
		RAISE insufficient_privilege USING
			MESSAGE = format(config->'Explanations'->finding.rule->>'Message', finding.shown, finding.term),
			HINT = format(config->'Explanations'->finding.rule->>'Hint', finding.shown);
	END IF;
END
