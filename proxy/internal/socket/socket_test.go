package socket

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// pair returns both ends of a loopback connection. A lost wake-up shows as a missed deadline.
func pair(t *testing.T) (near, far net.Conn) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = listener.Close() }()
	if near, err = net.Dial("tcp", listener.Addr().String()); err != nil {
		t.Fatal(err)
	}
	if far, err = listener.Accept(); err != nil {
		t.Fatal(err)
	}
	near, far = Tune(near), Tune(far)
	for _, conn := range []net.Conn{near, far} {
		_ = conn.SetDeadline(time.Now().Add(time.Minute))
		t.Cleanup(func() { _ = conn.Close() })
	}
	return near, far
}

// echo copies with a small buffer, through the connection's own Read and Write.
func echo(conn net.Conn) <-chan error {
	done := make(chan error, 1)
	go func() {
		_, err := io.CopyBuffer(struct{ io.Writer }{conn}, struct{ io.Reader }{conn}, make([]byte, 1000))
		CloseWrite(conn)
		done <- err
	}()
	return done
}

func TestNoWakeUpIsLost(t *testing.T) {
	near, far := pair(t)
	done := echo(far)
	reply := make([]byte, 2)
	for i := range 20_000 {
		// Two writes, so that the second can land while the reader is between reads.
		for _, b := range []byte{byte(i), byte(i >> 8)} {
			if _, err := near.Write([]byte{b}); err != nil {
				t.Fatal(err)
			}
		}
		if _, err := io.ReadFull(near, reply); err != nil || reply[0] != byte(i) || reply[1] != byte(i>>8) {
			t.Fatalf("round %d: %v, %v", i, reply, err)
		}
	}
	CloseWrite(near)
	if err := <-done; err != nil {
		t.Fatal(err)
	}
}

func TestPartialWritesAndAHalfClosedSocket(t *testing.T) {
	near, far := pair(t)
	done := echo(far)
	sent := make([]byte, 24<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	written := make(chan error, 1)
	go func() {
		_, err := near.Write(sent)
		CloseWrite(near)
		written <- err
	}()
	got, err := io.ReadAll(near)
	if err = errors.Join(err, <-written, <-done); err != nil || !bytes.Equal(got, sent) {
		t.Fatalf("got %d of %d bytes back: %v", len(got), len(sent), err)
	}
}

func TestACloseBehindDataIsSeen(t *testing.T) {
	for range 200 {
		near, far := pair(t)
		read := make(chan string)
		go func() {
			data, err := io.ReadAll(far)
			if err != nil {
				data = []byte(err.Error())
			}
			read <- string(data)
		}()
		_, _ = near.Write([]byte("last"))
		CloseWrite(near)
		if got := <-read; got != "last" {
			t.Fatal(got)
		}
		_, _ = near.Close(), far.Close()
	}
}

func TestInterruptAndResume(t *testing.T) {
	near, far := pair(t)
	failed := make(chan error)
	go func() {
		_, err := far.Read(make([]byte, 1))
		failed <- err
	}()
	Interrupt(far)
	if err := <-failed; !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("got %v", err)
	}
	_ = far.SetDeadline(time.Now().Add(time.Minute))
	_, _ = near.Write([]byte("x"))
	if n, err := far.Read(make([]byte, 8)); n != 1 || err != nil {
		t.Fatalf("got %d, %v", n, err)
	}
}
