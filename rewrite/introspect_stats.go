package rewrite

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// The planner's statistics hold sample values: ciphertext, hashes and last4.
// Those of sealed columns, of indexes on them and of pgseal's tables are left out.

func isStatistics(name string) bool {
	return name == "pg_stats" || name == "pg_statistic" || strings.HasPrefix(name, "pg_stats_ext") || name == "pg_statistic_ext_data"
}

// sealedAttribute is a condition on pg_attribute a.
func (a *analyser) sealedAttribute() string {
	holders := strings.Trim(fmt.Sprint(slices.Sorted(maps.Keys(a.cat.Holders))), "[]")
	return fmt.Sprintf("(a.atttypid = ANY ('{%s}'::pg_catalog.oid[]) OR a.atttypid IN "+
		"(SELECT oid FROM pg_catalog.pg_type WHERE typnamespace = pg_catalog.to_regnamespace('pgseal')))", strings.ReplaceAll(holders, " ", ","))
}

// dependsOnSealed is a condition that an index or a statistics object covers a sealed column.
func (a *analyser) dependsOnSealed(class, oid string) string {
	return fmt.Sprintf("EXISTS (SELECT FROM pg_catalog.pg_depend d JOIN pg_catalog.pg_attribute a ON a.attrelid = d.refobjid AND a.attnum = d.refobjsubid "+
		"WHERE d.classid = 'pg_catalog.%s'::pg_catalog.regclass AND d.objid = %s AND %s)", class, oid, a.sealedAttribute())
}

// statisticsHidden is a condition that a column, given by conditions on pg_class c and pg_attribute a, has sealed samples.
func (a *analyser) statisticsHidden(relation, column string) string {
	return fmt.Sprintf("EXISTS (SELECT FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace "+
		"JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid WHERE %s AND %s AND (n.nspname = 'pgseal' OR %s OR c.relkind = 'i' AND %s))",
		relation, column, a.sealedAttribute(), a.dependsOnSealed("pg_class", "c.oid"))
}

func (a *analyser) statsView() catalogView {
	return catalogView{filter: "NOT " + a.statisticsHidden("c.relname = r.tablename AND n.nspname = r.schemaname", "a.attname = r.attname")}
}

func (a *analyser) statisticView() catalogView {
	return catalogView{filter: "NOT " + a.statisticsHidden("c.oid = r.starelid", "a.attnum = r.staattnum")}
}

func (a *analyser) extendedStatsView() catalogView {
	return catalogView{filter: "NOT EXISTS (SELECT FROM pg_catalog.pg_statistic_ext s WHERE s.stxname = r.statistics_name AND " +
		a.dependsOnSealed("pg_statistic_ext", "s.oid") + ")"}
}

func (a *analyser) extendedDataView() catalogView {
	return catalogView{filter: "NOT " + a.dependsOnSealed("pg_statistic_ext", "r.stxoid")}
}
