package keyops

import (
	"context"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

const countOld = `SELECT count(*)::text FROM people WHERE substr((ssn).encrypted, 2, 2) = 'k1'`

func TestReencryptReachesEveryCopy(t *testing.T) {
	f := newFixture(t, "", `
		CREATE TABLE people (id int, ssn SSN) PARTITION BY RANGE (id);
		CREATE TABLE low PARTITION OF people FOR VALUES FROM (0) TO (3);
		CREATE TABLE high PARTITION OF people DEFAULT`)
	f.fill(1, 9000, "ssn")
	f.exec(`
		CREATE TABLE "odd ""name" AS SELECT ssn AS "a b", NULL::SSN AS empty, ssn AS second FROM low;
		CREATE TABLE child () INHERITS ("odd ""name"); INSERT INTO child SELECT ssn FROM low WHERE id = 1;
		CREATE TABLE lists AS SELECT array_fill(ssn, '{1,2}', '{0,5}') AS grid, ARRAY[NULL, ssn] AS gaps, '{}'::SSN[] AS none FROM low WHERE id = 2;
		CREATE VIEW late AS SELECT ssn FROM low;
		CREATE MATERIALIZED VIEW older AS TABLE late;
		CREATE MATERIALIZED VIEW younger AS TABLE low; CREATE UNIQUE INDEX ON younger (id);
		CREATE OR REPLACE VIEW late AS SELECT ssn FROM younger;
		CREATE MATERIALIZED VIEW unfilled AS TABLE low WITH NO DATA`)
	f.must(f.RotateData(t.Context(), "people.ssn"))
	f.must(f.Reencrypt(t.Context(), nil))

	f.expect("0", countOld)
	f.holds("k2:1 k2:2 k2:9000", "ssn", `SELECT ssn FROM people WHERE id IN (1, 2, 9000) ORDER BY id`)
	f.holds("k2:1 k2:2 k2:1", "ssn", `SELECT "a b" FROM "odd ""name"`)
	f.holds("k2:1 k2:2 NULL", "ssn", `SELECT second FROM "odd ""name"`)
	f.holds("k2:2 k2:2 NULL k2:2", "ssn", `SELECT unnest(grid) FROM lists UNION ALL SELECT unnest(gaps) FROM lists`)
	f.expect("[0:0][5:6]", `SELECT array_dims(grid) FROM lists`)
	f.holds("k2:1 k2:2", "ssn", `SELECT ssn FROM older ORDER BY (ssn).hash = (SELECT (ssn).hash FROM low WHERE id = 2)`)
	f.expect("7", `SELECT id::text FROM people WHERE (ssn).hash = $1`, f.hash("ssn", "7"))
	f.must(f.Destroy(t.Context(), "people.ssn", "k1"))
}

func TestReencryptFiresNoTriggerAndSeesEveryRow(t *testing.T) {
	for _, login := range []string{"pgseal", "postgres"} {
		f := newFixture(t, "", `
			CREATE TABLE people (id int, ssn SSN, UNIQUE (id) DEFERRABLE INITIALLY DEFERRED) PARTITION BY RANGE (id);
			CREATE TABLE part PARTITION OF people DEFAULT`)
		f.fill(1, 50, "ssn")
		f.exec(`
			CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''fired''; END';
			CREATE TRIGGER cloned BEFORE UPDATE ON people FOR EACH ROW EXECUTE FUNCTION fail();
			CREATE TRIGGER always AFTER UPDATE ON part EXECUTE FUNCTION fail(); ALTER TABLE part ENABLE ALWAYS TRIGGER always;
			CREATE TRIGGER replica AFTER UPDATE ON part EXECUTE FUNCTION fail(); ALTER TABLE part ENABLE REPLICA TRIGGER replica;
			CREATE TRIGGER off AFTER UPDATE ON part EXECUTE FUNCTION fail(); ALTER TABLE part DISABLE TRIGGER off;
			CREATE RULE frozen AS ON UPDATE TO part DO INSTEAD NOTHING;
			ALTER TABLE part ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
			CREATE POLICY few ON part USING (id < 5)`)
		const switches = `SELECT concat(tgname, tgenabled, relforcerowsecurity, ev_enabled)
			FROM pg_trigger, pg_class c, pg_rewrite WHERE tgrelid = c.oid AND ev_class = c.oid AND relname = 'part' ORDER BY 1`
		before := f.query(switches)
		f.login(f.connect(login), f.cfg)
		f.must(f.RotateData(t.Context(), "people.ssn"))
		f.fails(f.Destroy(t.Context(), "people.ssn", "k1"), "50 stored values")
		f.must(f.Reencrypt(t.Context(), []string{"people.ssn"}))
		f.sql = f.connect("postgres")
		f.expect("0", countOld)
		f.expect(before, switches)
	}
}

func TestReencryptKeepsConcurrentUpdates(t *testing.T) {
	f := newFixture(t, "", `CREATE TABLE people (id int, ssn SSN)`)
	f.fill(1, 5, "ssn")
	f.must(f.RotateData(t.Context(), "people.ssn"))
	f.fill(6, 6, "ssn")
	// The update holds its row until the other four are done.
	app := f.db.Connect(t, "app")
	_, err := app.Exec(t.Context(), typeNames.Replace(`BEGIN; UPDATE people SET ssn = '`+f.seal("ssn", "changed")+`' WHERE id = 3`))
	f.must(err)
	f.sweeper.Progress = func(_ string, done, _ int64) {
		if done == 4 {
			_, err := app.Exec(t.Context(), `COMMIT`)
			f.must(err)
		}
	}
	entry := f.cfg.Entry("people.ssn")
	f.must(f.reencrypt(t.Context(), entry, f.outdated(entry)))
	f.holds("k2:1 k2:2 k2:changed k2:4 k2:5 k2:6", "ssn", `SELECT ssn FROM people ORDER BY id`)
}

func TestReencryptGetsARowThatIsAlwaysLocked(t *testing.T) {
	f := newFixture(t, "", `CREATE TABLE people (id int, ssn SSN, visits int DEFAULT 0)`)
	f.fill(1, 3, "ssn")
	f.must(f.RotateData(t.Context(), "people.ssn"))
	var clients sync.WaitGroup
	var updates atomic.Int64
	var done atomic.Bool
	for range 3 {
		conn := f.db.Connect(t, "app")
		clients.Go(func() {
			for !done.Load() {
				if _, err := conn.Exec(t.Context(), `UPDATE people SET visits = visits + 1 WHERE id = 2; SELECT pg_sleep(0.01)`); err != nil {
					t.Error(err)
					return
				}
				updates.Add(1)
			}
		})
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	err := f.Reencrypt(ctx, []string{"people.ssn"})
	done.Store(true)
	clients.Wait()
	f.must(err)
	f.holds("k2:1 k2:2 k2:3", "ssn", allPeople)
	f.expect(fmt.Sprint(updates.Load()), `SELECT visits::text FROM people WHERE id = 2`)
}

func TestReencryptGivesUpOnATriggerThatItCannotSilence(t *testing.T) {
	f := newFixture(t, "", `CREATE TABLE people (id int, ssn SSN)`)
	f.fill(1, 3, "ssn")
	f.sql = f.connect("postgres")
	f.exec(`CREATE FUNCTION undo() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN OLD; END';
		CREATE TRIGGER undo BEFORE UPDATE ON people FOR EACH ROW EXECUTE FUNCTION undo(); ALTER TABLE people OWNER TO postgres`)
	f.must(f.RotateData(t.Context(), "people.ssn"))
	f.fails(f.Reencrypt(t.Context(), nil), "keeps ssn from changing")
	f.said("will fire")
}

func TestReencryptGoesPastBadValues(t *testing.T) {
	f := newFixture(t, "", `CREATE TABLE people (id int, ssn SSN)`)
	f.fill(1, 3, "ssn")
	f.exec(`UPDATE people SET ssn.encrypted = (ssn).encrypted || '\x00' WHERE id = 2`)
	f.must(f.RotateData(t.Context(), "people.ssn"))
	f.fails(f.Reencrypt(t.Context(), nil), "1 values could not be changed", "public.people.ssn at ctid", "failed authentication")
	f.holds("k2:1 error k2:3", "ssn", `SELECT ssn FROM people ORDER BY id`)
}

func TestReencryptTakesLargeValuesAndIsThrottled(t *testing.T) {
	f := newFixture(t, "", `CREATE TABLE people (id int, ssn SSN)`)
	large := strings.Repeat("7", 1<<20)
	f.exec(`INSERT INTO people SELECT generate_series(1, 12), $1::text::SSN`, f.seal("ssn", large))
	f.must(f.RotateData(t.Context(), "people.ssn"))
	f.sweeper.Rate = 24
	began := time.Now()
	f.must(f.Reencrypt(t.Context(), nil))
	if took := time.Since(began); took < time.Second/2 {
		t.Errorf("12 values at 24 a second took %v", took)
	}
	f.expect("0", countOld)
	if f.opened("ssn", `SELECT ssn FROM people WHERE id = 12`) != "k2:"+large {
		t.Error("the value changed")
	}
}

// BenchmarkReencrypt's b.N is the table's rows: give it as -benchtime 1000000x.
func BenchmarkReencrypt(b *testing.B) {
	f := newFixture(b, "", `CREATE TABLE people (id int, name text DEFAULT 'Firstname Lastname', ssn SSN)`)
	for first := 1; first <= b.N; first += 10000 {
		f.fill(first, min(first+9999, b.N), "ssn")
	}
	f.exec(`ALTER TABLE people ADD PRIMARY KEY (id); CREATE INDEX ON people (((ssn).hash))`)
	f.exec(`VACUUM ANALYZE people`)
	f.must(f.RotateData(b.Context(), "people.ssn"))
	runtime.GC()
	var peak uint64
	f.sweeper.Progress = func(string, int64, int64) {
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		peak = max(peak, stats.HeapInuse)
	}
	b.ResetTimer()
	f.must(f.Reencrypt(b.Context(), []string{"people.ssn"}))
	b.StopTimer()
	f.expect("0", countOld)
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "values/s")
	b.ReportMetric(float64(peak)/1e6, "peak-heap-MB")
}
