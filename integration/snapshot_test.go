package integration

import (
	"testing"

	"pgseal/integration/internal/harness"
)

// A table's rewrite is not MVCC-safe: an older snapshot would find the table empty.
func TestASnapshotOlderThanASwitchIsNotShownAnEmptyTable(t *testing.T) {
	env, proxy := startPeople(t, "")
	old, fresh := proxy.Connect("app"), proxy.Connect("app")
	harness.Exec(t, fresh, "CREATE TABLE diary (id int PRIMARY KEY, entry text); INSERT INTO diary VALUES (1, 'open')")
	harness.Exec(t, old, "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
	harness.Exec(t, fresh, "BEGIN; SELECT 1")

	env.WriteMap(peopleMap + "  diary.entry: {}\n")
	env.Apply()
	harness.Fails(t, old, "40001", "SELECT entry FROM diary")
	harness.Exec(t, old, "ROLLBACK; BEGIN ISOLATION LEVEL REPEATABLE READ")
	if a, b := harness.Value[string](t, old, "SELECT entry FROM diary"), harness.Value[string](t, fresh, "SELECT entry FROM diary"); a != "open" || b != "open" {
		t.Errorf("the retry read %q, and a READ COMMITTED transaction %q", a, b)
	}
}
