package harness

import (
	"bytes"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"
)

// patience bounds every wait. It is long because a loaded machine must not
// fail a test; a passing test never waits it out.
const patience = 90 * time.Second

// Eventually polls until done returns true, and fails the test if it never does.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// Result is how a program ended.
type Result struct {
	Stdout, Stderr string
	Code           int // -1 after a signal
}

// Process is a running program, which is killed when the test ends.
type Process struct {
	t                    testing.TB
	cmd                  *exec.Cmd
	stdout, stderr, both output
	exited               chan struct{}
}

// StartProcess starts any program and collects its output.
func StartProcess(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{t: t, cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout = io.MultiWriter(&p.stdout, &p.both)
	cmd.Stderr = io.MultiWriter(&p.stderr, &p.both)
	cmd.WaitDelay = 10 * time.Second // a grandchild may hold the pipes open
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = dieWithTest()
	}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = cmd.Wait() // Wait reports the exit code
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.Kill()
		p.report()
	})
	return p
}

func (p *Process) report() {
	log := p.stderr.String()
	if strings.Contains(log, "WARNING: DATA RACE") || strings.Contains(log, "[running]:\n") {
		p.t.Errorf("%s raced or panicked:\n%s", p, log)
		return
	}
	if log == "" && !p.cmd.ProcessState.Success() {
		log = p.stdout.String()
	}
	if p.t.Failed() && log != "" {
		p.t.Logf("output of %s:\n%s", p, log[max(0, len(log)-4000):])
	}
}

func (p *Process) String() string {
	return strings.Join(p.cmd.Args, " ")
}

// PID returns the process id.
func (p *Process) PID() int {
	return p.cmd.Process.Pid
}

// Log returns both output streams so far.
func (p *Process) Log() string {
	return p.both.String()
}

// Running reports whether the program has not ended yet.
func (p *Process) Running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// WaitForLog returns once the output contains text.
func (p *Process) WaitForLog(text string) {
	p.t.Helper()
	p.await("the output "+text, func() bool { return strings.Contains(p.Log(), text) })
}

// await is Eventually, but fails at once if the program ends first.
func (p *Process) await(what string, done func() bool) {
	p.t.Helper()
	Eventually(p.t, what, func() bool {
		running, ok := p.Running(), done()
		if !ok && !running {
			p.t.Fatalf("%s ended before %s", p, what)
		}
		return ok
	})
}

// Signal sends a signal, and does not wait for its effect.
func (p *Process) Signal(signal os.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(signal); err != nil {
		p.t.Fatalf("signalling %s: %v", p, err)
	}
}

// Kill ends the program at once, if it still runs.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // fails only if it has ended
	<-p.exited
}

// Wait returns when the program has ended by itself.
func (p *Process) Wait() Result {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(3 * patience):
		p.t.Fatalf("%s did not end", p)
	}
	return Result{Stdout: p.stdout.String(), Stderr: p.stderr.String(), Code: p.cmd.ProcessState.ExitCode()}
}

// Succeed waits for exit code 0 and returns the standard output.
func (p *Process) Succeed() string {
	p.t.Helper()
	result := p.Wait()
	if result.Code != 0 {
		p.t.Fatalf("%s: exit code %d", p, result.Code)
	}
	return result.Stdout
}

// output is a buffer that a test can read while the program writes.
type output struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (o *output) Write(b []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buffer.Write(b)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buffer.String()
}
