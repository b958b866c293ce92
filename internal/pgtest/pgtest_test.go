package pgtest

import (
	"os"
	"testing"
)

func TestMain(m *testing.M) { os.Exit(Main(m)) }

func TestDatabasesAreSeparateAndOwnedByApp(t *testing.T) {
	for _, db := range []*Database{NewDatabase(t), NewDatabase(t)} {
		if _, err := db.Connect(t, "app").Exec(t.Context(), "CREATE SCHEMA mine; CREATE TABLE mine.t (id int)"); err != nil {
			t.Fatal(err)
		}
		for _, role := range []string{"support", "compliance", "intern", "pgseal", "postgres"} {
			if _, err := db.Connect(t, role).Exec(t.Context(), "INSERT INTO mine.t SELECT count(*) FROM mine.t"); err != nil {
				t.Errorf("as %s: %v", role, err)
			}
		}
	}
}
