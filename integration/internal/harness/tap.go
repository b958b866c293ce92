package harness

import (
	"cmp"
	"net"
	"slices"
	"sync"
	"testing"
)

// longestWatched bounds a watched value, and so what a link keeps of one read
// to find a value that straddles the next.
const longestWatched = 256

// Tap relays TCP connections to a server. It looks for canaries in both
// directions, and can break the links. A leak that no one has taken with Leak
// fails the test at its end.
type Tap struct {
	Addr string

	target  string
	running sync.WaitGroup

	mu        sync.Mutex
	flowing   *sync.Cond // signalled when stalled is cleared
	shapes    []shape
	leak      string
	links     map[net.Conn]net.Conn // the client's side to the server's
	blocked   bool
	stalled   bool
	recording bool
	recorded  []byte
}

// NewTap listens on loopback until the test ends.
func NewTap(t testing.TB, target string) *Tap {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	tap := &Tap{Addr: listener.Addr().String(), target: target, shapes: canaries, links: map[net.Conn]net.Conn{}}
	tap.flowing = sync.NewCond(&tap.mu)
	tap.running.Go(func() { tap.accept(listener) })
	t.Cleanup(func() {
		_ = listener.Close()
		tap.Block()
		tap.running.Wait()
		tap.Check(t)
	})
	return tap
}

// Watch adds exact values to look for, besides the canaries.
func (tap *Tap) Watch(values ...string) {
	tap.mu.Lock()
	defer tap.mu.Unlock()
	for _, value := range values {
		tap.shapes = append(slices.Clip(tap.shapes), exactShape(value[:min(len(value), longestWatched)]))
	}
}

// Leak returns the first canary that has passed since the last call, or "".
func (tap *Tap) Leak() string {
	tap.mu.Lock()
	defer tap.mu.Unlock()
	leak := tap.leak
	tap.leak = ""
	return leak
}

// Check fails the test if Leak has something to report.
func (tap *Tap) Check(t testing.TB) {
	t.Helper()
	if leak := tap.Leak(); leak != "" {
		t.Errorf("LEAK: %q passed between pgseal and PostgreSQL", leak)
	}
}

// Record returns what was sent towards the server, on any link, while do ran.
func (tap *Tap) Record(do func()) []byte {
	tap.change(func() { tap.recording, tap.recorded = true, nil })
	do()
	tap.change(func() { tap.recording = false })
	return tap.recorded
}

// Cut closes every open link. New ones are accepted.
func (tap *Tap) Cut() {
	tap.change(tap.closeLinks)
}

// Block closes every link, and each new one, until Restore.
func (tap *Tap) Block() {
	tap.change(func() {
		tap.blocked, tap.stalled = true, false
		tap.closeLinks()
	})
}

// Stall holds all data until Restore, as a network partition does.
func (tap *Tap) Stall() {
	tap.change(func() { tap.stalled = true })
}

// Restore undoes Block and Stall.
func (tap *Tap) Restore() {
	tap.change(func() { tap.blocked, tap.stalled = false, false })
}

func (tap *Tap) change(do func()) {
	tap.mu.Lock()
	defer tap.mu.Unlock()
	do()
	tap.flowing.Broadcast()
}

func (tap *Tap) closeLinks() {
	for client, server := range tap.links {
		_, _ = client.Close(), server.Close()
	}
}

func (tap *Tap) accept(listener net.Listener) {
	for {
		client, err := listener.Accept()
		if err != nil {
			return
		}
		tap.running.Go(func() { tap.link(client) })
	}
}

func (tap *Tap) link(client net.Conn) {
	defer func() { _ = client.Close() }()
	server, err := net.Dial("tcp", tap.target)
	if err != nil {
		return
	}
	tap.change(func() {
		tap.links[client] = server
		if tap.blocked {
			tap.closeLinks()
		}
	})
	tap.running.Go(func() {
		tap.relay(client, server, true)
		_ = server.(*net.TCPConn).CloseWrite() // the server's last words still get through
	})
	tap.relay(server, client, false)
	_ = server.Close()
	tap.change(func() { delete(tap.links, client) })
}

// relay inspects data before it passes it on, so a leak is known by the time
// its statement is answered.
func (tap *Tap) relay(from, to net.Conn, toServer bool) {
	buffer := make([]byte, 64<<10)
	var window []byte
	for {
		n, readErr := from.Read(buffer)
		window = append(window[:0], window[max(0, len(window)-longestWatched):]...)
		seen := len(window)
		window = appendFolded(window, buffer[:n])
		if leak := firstMatch(tap.admit(buffer[:n], toServer), window, seen); leak != "" {
			tap.change(func() { tap.leak = cmp.Or(tap.leak, leak) })
		}
		if _, err := to.Write(buffer[:n]); err != nil || readErr != nil {
			return
		}
	}
}

// admit waits out a stall, records the data, and returns what to look for in it.
func (tap *Tap) admit(data []byte, toServer bool) []shape {
	tap.mu.Lock()
	defer tap.mu.Unlock()
	for tap.stalled {
		tap.flowing.Wait()
	}
	if tap.recording && toServer {
		tap.recorded = append(tap.recorded, data...)
	}
	return tap.shapes
}
