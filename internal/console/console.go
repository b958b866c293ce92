// Package console serves read-only pages for reviewing the audit log. They
// are rendered on the server and run no script.
package console

import (
	"context"
	"crypto/rand"
	"net/http"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"pgseal/audit"
	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/keyring"
)

// Options gives the console its sources. All are required.
type Options struct {
	Token    string
	Pool     *pgxpool.Pool // for the audit checkpoints
	AuditKey []byte
	Config   func() *config.File
	Catalog  func() *catalog.Catalog
	Keys     func(context.Context) ([]keyring.KeyStatus, error)
}

// Console is an http.Handler. It reads the log only when someone asks for a page.
type Console struct {
	options    Options
	sessionKey []byte
	routes     *http.ServeMux
	now        func() time.Time
	patience   time.Duration // how long a page waits for a job before it shows what there is

	stop      context.CancelFunc
	indexing  job
	verifying job

	mu        sync.Mutex
	index     *index
	lastCheck check
}

// New returns a console. Close it after its server.
func New(o Options) *Console {
	ctx, stop := context.WithCancel(context.Background())
	c := &Console{
		options: o, sessionKey: []byte(rand.Text()), routes: http.NewServeMux(),
		now: time.Now, patience: time.Second, stop: stop, index: newIndex(),
	}
	reader := &audit.Reader{Path: o.Config().Audit.File, Key: o.AuditKey}
	c.indexing.work = func() { c.catchUp(ctx, reader) }
	c.verifying.work = func() { c.verify(ctx, reader.Path) }

	c.routes.HandleFunc("GET /style.css", serveStyle)
	c.routes.HandleFunc("POST /login", c.login)
	c.routes.HandleFunc("GET /{$}", c.guarded(c.denials))
	c.routes.HandleFunc("GET /denial/{id}", c.guarded(c.denial))
	c.routes.HandleFunc("GET /reveals", c.guarded(c.reveals))
	c.routes.HandleFunc("GET /columns", c.guarded(c.columns))
	c.routes.HandleFunc("GET /integrity", c.guarded(c.integrity))
	return c
}

func (c *Console) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	h.Set("Content-Security-Policy", "default-src 'none'; style-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Referrer-Policy", "no-referrer")
	h.Set("Cache-Control", "no-store")
	c.routes.ServeHTTP(w, r)
}

// Close stops any reading of the log.
func (c *Console) Close() {
	c.stop()
	c.indexing.running.Wait()
	c.verifying.running.Wait()
}

// job is work that may outlast the request that started it. One run serves all who wait.
type job struct {
	work    func()
	running sync.WaitGroup

	mu   sync.Mutex
	done chan struct{} // nil between runs
}

func (j *job) start() {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.done != nil {
		return
	}
	j.done = make(chan struct{})
	j.running.Go(func() {
		j.work()
		j.mu.Lock()
		defer j.mu.Unlock()
		close(j.done)
		j.done = nil
	})
}

// await reports whether the current run, if there is one, ended in time.
func (j *job) await(patience time.Duration) bool {
	j.mu.Lock()
	done := j.done
	j.mu.Unlock()
	if done == nil {
		return true
	}
	select {
	case <-done:
		return true
	case <-time.After(patience):
		return false
	}
}
