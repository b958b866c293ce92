package integration

import (
	"cmp"
	"flag"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"

	"pgseal/integration/internal/harness"
	"pgseal/integration/internal/sqlgen"
)

var (
	generatedCount    = flag.Uint64("statements", 400, "how many statements TestGeneratedStatements makes")
	generatedSeed     = flag.Uint64("seed", 1, "the seed of TestGeneratedStatements")
	generatedFoldable = regexp.MustCompile(`COALESCE|CASE|EXCEPT|INTERSECT`)
	generatedNames    = regexp.MustCompile(`\w+\.\w+|"[^"]*"|\d+`)
)

// generatedFailure is a statement that pgseal gets wrong. The shortest few with each symptom are reported.
type generatedFailure struct{ sql, report string }

type generatedRun struct {
	pair  *harness.Pair
	proxy *harness.Proxy
	tally map[string]int
}

func TestGeneratedStatements(t *testing.T) {
	_, proxy := harness.Start(t, sqlgen.ColumnMap)
	run := generatedRun{proxy.Pair(t, "app"), proxy, map[string]int{}}
	for _, sql := range sqlgen.Setup {
		run.pair.Must(sql)
	}
	run.pair.Must("SET jit = off")
	failures := map[string][]generatedFailure{}
	for n := range *generatedCount {
		// The second run with literals finds the first one's plan in the cache.
		for variant, mode := range []harness.Mode{harness.Simple, harness.Simple, harness.Modes[1+n%3]} {
			statement := sqlgen.Generate(*generatedSeed, n, uint64(variant))
			if symptom, detail := run.check(mode, statement); symptom != "" {
				report := fmt.Sprintf("statement %d, %s: %s\n%s", n, mode, statement.SQL, detail)
				failures[symptom] = append(failures[symptom], generatedFailure{statement.SQL, report})
				break
			}
		}
	}
	t.Log(run.tally)
	if answered := uint64(run.tally["answered"]); answered < 2**generatedCount {
		t.Errorf("only %d runs had an answer to compare", answered)
	}
	for _, symptom := range slices.Sorted(maps.Keys(failures)) {
		group := failures[symptom]
		slices.SortFunc(group, func(a, b generatedFailure) int { return cmp.Compare(len(a.sql), len(b.sql)) })
		for _, failure := range group[:min(3, len(group))] {
			t.Errorf("%s (%d statements)\n%s", symptom, len(group), failure.report)
		}
	}
}

func (r *generatedRun) check(mode harness.Mode, statement sqlgen.Statement) (symptom, detail string) {
	defer r.pair.Must("DEALLOCATE ALL")
	if statement.Writes {
		r.pair.Must("BEGIN")
		defer r.pair.Must("ROLLBACK")
	}
	want, got := r.pair.Run(mode, harness.Statement{SQL: statement.SQL})
	slices.Sort(want.Rows)
	slices.Sort(got.Rows)
	generatedExcuse(statement.SQL, want, got)
	diff := harness.Diff(want, got)
	switch leak := r.proxy.Tap.Leak(); {
	case leak != "":
		return "leak", leak
	case strings.HasPrefix(want.SQLState, "42") && got.SQLState != "", want.SQLState == "42P08":
		// With two faults in a statement, either may be reported. And pgseal lets a parameter be both text and varchar.
		r.tally["invalid"]++
		return "", ""
	case got.Refused() && statement.Refusable:
		r.tally["refused"]++
		return "", ""
	case diff != "" && got.SQLState != "":
		return got.SQLState + " " + generatedNames.ReplaceAllString(got.Message, "_"), diff
	case diff != "" && slices.Equal(want.Rows, got.Rows):
		return "wrong description", diff
	case diff != "":
		return "wrong answer", diff
	case want.SQLState != "":
		r.tally["failed alike"]++
		return "", ""
	}
	r.tally["answered"]++
	if statement.Writes {
		for _, sql := range sqlgen.Contents() {
			if diff := harness.Diff(r.pair.Run(harness.Simple, harness.Statement{SQL: sql})); diff != "" {
				return "wrong contents", diff
			}
		}
	}
	return "", ""
}

// generatedExcuse removes the known differences in descriptions, none of which
// changes how a value is sent. The modifier of a computed column depends on
// what the server's planner folds away. For a table copy, pgseal
// gives the type in the column map. A parameter in an IN list of an outer
// query's varchar columns is text.
func generatedExcuse(sql string, want, got harness.Reply) {
	indirect := strings.HasPrefix(sql, "CREATE")
	for i := range min(len(want.Columns), len(got.Columns)) {
		wanted, column := want.Columns[i], &got.Columns[i]
		if indirect || column.Typmod == -1 && generatedFoldable.MatchString(sql) {
			column.Typmod = wanted.Typmod
		}
		if indirect && column.Type == pgtype.VarcharOID && wanted.Type == pgtype.TextOID {
			column.Type = wanted.Type
		}
	}
	for i := range min(len(want.Params), len(got.Params)) {
		if want.Params[i] == pgtype.VarcharOID && got.Params[i] == pgtype.TextOID && strings.Contains(sql, " IN (") {
			got.Params[i] = want.Params[i]
		}
	}
}
