package console

import (
	"context"
	"net/http"
	"slices"
	"time"

	"pgseal/audit"
	"pgseal/internal/auditdb"
)

// check is the result of verifying the whole log. The index cannot stand in
// for it: a record may be edited after the index has read it.
type check struct {
	Report *audit.Report
	Err    error
	Ended  time.Time
}

// OnlyStartMissing reports the one problem that archiving old files explains.
func (k check) OnlyStartMissing() bool {
	return !slices.ContainsFunc(k.Report.Problems, func(f audit.Finding) bool { return f.Kind != "start" })
}

func (c *Console) verify(ctx context.Context, path string) {
	cfg := *c.options.Config()
	cfg.Audit.File = path // a reload does not move the open log
	report, err := auditdb.Verify(ctx, c.options.Pool, &cfg, c.options.AuditKey, time.Time{})
	c.mu.Lock()
	defer c.mu.Unlock()
	c.lastCheck = check{report, err, c.now()}
}

func (c *Console) integrity(w http.ResponseWriter, r *http.Request) {
	c.mu.Lock()
	// A page that has been waiting comes back for the result, not for another run.
	collecting := r.URL.Query().Has("waiting") && c.now().Sub(c.lastCheck.Ended) < 10*time.Second
	c.mu.Unlock()
	if !collecting {
		c.verifying.start()
	}
	f := frame{Title: "Integrity", Tab: "/integrity"}
	if !c.verifying.await(c.patience) {
		w.Header().Set("Refresh", "1; url=/integrity?waiting")
		render(w, http.StatusOK, "integrity", f, nil)
		return
	}
	c.mu.Lock()
	result := c.lastCheck
	c.mu.Unlock()
	render(w, http.StatusOK, "integrity", f, result)
}
