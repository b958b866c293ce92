package main

import (
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
)

const progressLineInterval = 2 * time.Second

// progress shows long work on standard error: a bar on a terminal, and lines
// elsewhere. It is a courtesy, so a failure to draw it never stops the work.
type progress struct {
	mu          sync.Mutex
	out         io.Writer
	task        string
	done, total int64
	bar         *progressbar.ProgressBar
	printed     time.Time
	unprinted   bool
}

func newProgress(cmd *cobra.Command) *progress { return &progress{out: cmd.ErrOrStderr()} }

// Update reports that a task has done so much of a total, which may be an estimate. A new task ends the last one.
func (p *progress) Update(task string, done, total int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if task != p.task {
		p.end()
		if isTerminal(p.out) {
			p.bar = progressbar.NewOptions64(max(total, done+1), progressbar.OptionSetWriter(p.out), progressbar.OptionSetDescription(task),
				progressbar.OptionShowCount(), progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionSetWidth(24), progressbar.OptionClearOnFinish())
		}
	}
	p.task, p.done, p.total, p.unprinted = task, done, max(total, done), true
	switch {
	case p.bar != nil:
		// A full bar stops drawing, and the total may yet grow.
		if done >= p.bar.GetMax64() {
			p.bar.ChangeMax64(done + 1)
		}
		_ = p.bar.Set64(done)
	case time.Since(p.printed) >= progressLineInterval:
		p.printLine()
	}
}

// Note ends the current task and prints a line.
func (p *progress) Note(line string) {
	p.Finish()
	_, _ = fmt.Fprintln(p.out, line)
}

// Finish ends the current task.
func (p *progress) Finish() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.end()
}

func (p *progress) end() {
	if p.bar != nil {
		_ = p.bar.Finish()
	}
	if p.unprinted {
		p.printLine()
	}
	p.task, p.bar, p.printed = "", nil, time.Time{}
}

func (p *progress) printLine() {
	_, _ = fmt.Fprintf(p.out, "%s: %d of %d\n", p.task, p.done, p.total)
	p.printed, p.unprinted = time.Now(), false
}
