package rewrite

import (
	"fmt"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/catalog"
	"pgseal/internal/pgerr"
)

// A sealed column cannot keep a default: the ciphertext would outlive its keys.
// But migrations set one just to fill existing rows, and drop it in the same
// transaction. So ALTER TABLE may set a constant default, which is sealed like
// any literal, and the transaction fails if it commits with the default in place.

const defaultHint = "Give the value in each INSERT. To fill existing rows, set a constant default with ALTER TABLE and drop it in the same transaction."

func (t *tableEdit) columnDefault(name string, expr *pg.Node) error {
	col := t.rel.Column(name)
	if !isProtected(col) || expr == nil {
		return t.condition(expr, "a default")
	}
	bare := expr
	for bare.GetTypeCast() != nil {
		bare = bare.GetTypeCast().Arg
	}
	switch constant := bare.GetAConst(); {
	case constant.GetIsnull():
		expr.Node, t.a.edited = bare.Node, t.a.edited || bare != expr
		return nil
	case constant == nil || t.rel.OID == 0 || col.Sealed == nil || col.Sealed.Entry == nil || col.Sealed.Entry.RecordEnvelope:
		return pgerr.Unsupported("ddl.default", "sealed column %s cannot have a default", t.label(name)).
			WithHint(defaultHint).WithColumn(t.label(name))
	default:
		return t.passingDefault(col, expr)
	}
}

func (t *tableEdit) passingDefault(col *catalog.Column, expr *pg.Node) error {
	a, constant := t.a, &pg.Node{Node: expr.Node}
	if _, err := a.define(definition{once: true}, func(s *scope) []*column {
		a.store(a.cell(constant, s), &column{name: col.Name, value: storedValue(col)})
		return nil
	}); err != nil {
		return err
	}
	// Because it is volatile, ADD COLUMN writes the value into the rows. It would keep a constant in pg_attribute.
	expr.Node = caseWhen(isNotNull(builtinCall("random")), constant, nil).Node
	if !slices.Contains(a.plan.After, defaultsGoneByCommit) {
		a.plan.After = append(a.plan.After, defaultsGoneByCommit)
	}
	return nil
}

// defaultsGoneByCommit arranges the check. A held cursor's query runs at commit;
// a deferred trigger would fire early, at the SET CONSTRAINTS that Django sends.
var defaultsGoneByCommit = doStatement(fmt.Sprintf(`DECLARE cursor_name text := 'pgseal_defaults_' || pg_catalog.txid_current(); BEGIN `+
	`CREATE OR REPLACE FUNCTION pg_temp.pgseal_defaults_gone() RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog AS $check$ DECLARE kept text := (`+
	`SELECT min(a.attrelid::regclass || '.' || a.attname) FROM pg_attrdef d JOIN pg_attribute a ON a.attrelid = d.adrelid AND a.attnum = d.adnum `+
	`JOIN pg_type t ON t.oid = a.atttypid WHERE t.typnamespace = to_regnamespace('pgseal') AND age(d.xmin) <= 0); BEGIN IF kept IS NOT NULL THEN `+
	`RAISE feature_not_supported USING MESSAGE = 'sealed column ' || kept || ' cannot keep a default', HINT = %s; END IF; END $check$; `+
	`IF NOT EXISTS (SELECT FROM pg_catalog.pg_cursors WHERE name = cursor_name) THEN `+
	`EXECUTE pg_catalog.format('DECLARE %%I NO SCROLL CURSOR WITH HOLD FOR SELECT pg_temp.pgseal_defaults_gone()', cursor_name); END IF; END`,
	textConstant(defaultHint)))
