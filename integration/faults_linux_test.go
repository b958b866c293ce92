package integration

import (
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"pgseal/integration/internal/harness"
)

// A limit on the proxy's file size stands in for the full disk: the write is cut short, then fails.
func TestFaultAuditDiskFull(t *testing.T) {
	env, proxy := startPeople(t, "")
	load, reader := startWriters(t, proxy), proxy.Connect("app")
	limitFiles := func(size uint64) {
		if err := unix.Prlimit(proxy.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: size, Max: unix.RLIM_INFINITY}, nil); err != nil {
			t.Fatal(err)
		}
	}
	reveal := func() error {
		return reader.QueryRow(t.Context(), "SELECT notes FROM people WHERE id = 1").Scan(new(string))
	}
	log, err := os.Stat(env.Path("audit.jsonl"))
	if err != nil {
		t.Fatal(err)
	}
	limitFiles(uint64(log.Size()) + 1000)
	harness.Eventually(t, "reveals stop", func() bool { return harness.SQLState(reveal()) == "58000" })
	load.progress()
	limitFiles(unix.RLIM_INFINITY)
	harness.Eventually(t, "reveals resume", func() bool { return reveal() == nil })
	load.check()

	proxy.Stop()
	env.Run("audit", "verify")
	records, err := os.ReadFile(env.Path("audit.jsonl"))
	if recorded := strings.Count(string(records), `"written"`); err != nil || recorded < load.count() {
		t.Errorf("the log has %d of %d acknowledged writes: %v", recorded, load.count(), err)
	}
}
