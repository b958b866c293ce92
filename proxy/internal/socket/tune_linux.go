//go:build linux && (amd64 || arm64)

package socket

import (
	"io"
	"iter"
	"net"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// tuned saves two costs of net.Conn: the read that only returns EAGAIN, and
// the scheduler's bookkeeping around system calls that cannot block.
//
// Go's poller is edge-triggered and forgets a pending edge on entry to
// RawConn.Read. Waiting without a read first is therefore safe only inside
// one long RawConn.Read, which runs here as a coroutine of the reader.
type tuned struct {
	*net.TCPConn
	raw syscall.RawConn

	next    func() (int, bool)
	stop    func()
	target  []byte
	readErr error
	header  unix.Msghdr
	vector  unix.Iovec
	control struct {
		unix.Cmsghdr
		queued int32
		_      int32
	}

	send     func(fd uintptr) bool // t.sendSome, bound once
	unsent   []byte
	writeErr error
}

// Tune returns a faster connection, or conn itself where there is none. It
// allows one reader and one writer at a time. Close must not overlap a Read:
// Interrupt the reader first.
func Tune(conn net.Conn) net.Conn {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return conn
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return conn
	}
	var refused error
	err = raw.Control(func(fd uintptr) { refused = unix.SetsockoptInt(int(fd), unix.SOL_TCP, unix.TCP_INQ, 1) })
	if err != nil || refused != nil {
		return conn
	}
	t := &tuned{TCPConn: tcp, raw: raw}
	t.send = t.sendSome
	return t
}

func (t *tuned) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	if t.next == nil {
		t.next, t.stop = iter.Pull(t.reads)
	}
	t.target = p
	n, ok := t.next()
	t.target, t.vector.Base = nil, nil
	if !ok {
		t.next = nil
		return 0, t.readErr
	}
	return n, nil
}

// reads fills target once for each value that it yields.
func (t *tuned) reads(yield func(int) bool) {
	err := t.raw.Read(func(fd uintptr) bool {
		for {
			n, more, errno := t.receive(fd)
			switch {
			case errno == unix.EINTR:
			case errno == unix.EAGAIN:
				return false
			case errno != 0:
				t.readErr = os.NewSyscallError("recvmsg", errno)
				return true
			case n == 0:
				t.readErr = io.EOF
				return true
			case !yield(n):
				return true
			case !more:
				return false
			}
		}
	})
	if err != nil {
		t.readErr = err
	}
}

// receive also reports whether another read would succeed. A short read does
// not prove the opposite, since data and the peer's close can share one edge;
// TCP_INQ counts a close as a queued byte.
func (t *tuned) receive(fd uintptr) (n int, more bool, errno unix.Errno) {
	t.vector = unix.Iovec{Base: &t.target[0], Len: uint64(len(t.target))}
	t.header = unix.Msghdr{
		Iov: &t.vector, Iovlen: 1,
		Control: (*byte)(unsafe.Pointer(&t.control)), Controllen: uint64(unsafe.Sizeof(t.control)),
	}
	count, _, errno := unix.RawSyscall(unix.SYS_RECVMSG, fd, uintptr(unsafe.Pointer(&t.header)), 0)
	emptied := t.header.Controllen > 0 && t.control.Type == unix.TCP_CM_INQ && t.control.queued == 0
	return int(count), !emptied, errno
}

func (t *tuned) Write(p []byte) (int, error) {
	t.unsent, t.writeErr = p, nil
	err := t.raw.Write(t.send)
	n := len(p) - len(t.unsent)
	t.unsent = nil
	if err == nil {
		err = t.writeErr
	}
	return n, err
}

func (t *tuned) sendSome(fd uintptr) bool {
	for len(t.unsent) > 0 {
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, fd,
			uintptr(unsafe.Pointer(&t.unsent[0])), uintptr(len(t.unsent)), unix.MSG_NOSIGNAL, 0, 0)
		switch errno {
		case 0:
			t.unsent = t.unsent[n:]
		case unix.EINTR:
		case unix.EAGAIN:
			return false
		default:
			t.writeErr = os.NewSyscallError("sendto", errno)
			return true
		}
	}
	return true
}

// Close ends the coroutine first, because that holds the descriptor open.
func (t *tuned) Close() error {
	if t.stop != nil {
		t.stop()
	}
	return t.TCPConn.Close()
}
