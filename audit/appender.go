package audit

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

const (
	writeChunk = 256 << 10
	liveFlags  = os.O_RDWR | os.O_APPEND | os.O_CREATE
)

// appender adds events to the chain on disk. It opens the file anew for each
// group, because another process may have appended, rotated or crashed since.
type appender struct {
	path        string
	rotateBytes int64
	signer      *signer
	checkpoints []Checkpoint

	head    link
	left    fs.FileInfo // the live file as the last group left it
	repairs []byte      // events about torn lines, until they are on disk
	out     []byte
}

// append writes newline-terminated events and syncs them: all, or none.
func (a *appender) append(events []byte) error {
	for {
		f, info, err := openLocked(a.path, liveFlags, syscall.LOCK_EX)
		if err != nil {
			return err
		}
		rotated, err := a.appendLocked(f, info, events)
		release(f)
		if err != nil || !rotated {
			return err
		}
	}
}

func (a *appender) appendLocked(f *os.File, info fs.FileInfo, events []byte) (rotated bool, err error) {
	if a.left == nil || !os.SameFile(a.left, info) || a.left.Size() != info.Size() || !a.left.ModTime().Equal(info.ModTime()) {
		if info, err = a.catchUp(f, info.Size()); err != nil {
			return false, err
		}
	}
	a.left = nil
	if len(events) == 0 && len(a.repairs) == 0 {
		return false, nil
	}
	if info.Size() >= a.rotateBytes && a.rotate(info) {
		return true, nil
	}
	head, err := a.write(f, a.repairs, events)
	if err == nil && info.Size() == 0 {
		err = syncFolder(filepath.Dir(a.path))
	}
	if err != nil {
		return false, errors.Join(err, f.Truncate(info.Size()))
	}
	a.head, a.repairs = head, nil
	a.left, _ = f.Stat() // without it, the next group reads the tail
	return false, nil
}

func (a *appender) write(f *os.File, groups ...[]byte) (link, error) {
	head := a.head
	if head.seq == 0 {
		head = newChain()
	}
	a.out = a.out[:0]
	for _, events := range groups {
		for event := range bytes.Lines(events) {
			if len(a.out) >= writeChunk {
				if _, err := f.Write(a.out); err != nil {
					return head, err
				}
				a.out = a.out[:0]
			}
			a.out = a.signer.appendLine(a.out, &head, event[:len(event)-1])
		}
	}
	if _, err := f.Write(a.out); err != nil {
		return head, err
	}
	return head, f.Sync()
}

func newChain() (k link) {
	var id [chainLen / 2]byte
	_, _ = rand.Read(id[:]) // never fails
	hex.Encode(k.chain[:], id[:])
	copy(k.mac[:], bytes.Repeat([]byte{'0'}, macLen))
	return k
}

// rotate renames the live file. If it cannot, the file grows: that is better than losing records.
func (a *appender) rotate(info fs.FileInfo) bool {
	name := rotatedPath(a.path, a.head.seq)
	if _, err := os.Lstat(name); a.head.seq == 0 || err == nil || os.Rename(a.path, name) != nil {
		return false
	}
	// A command run by root must not leave a file that the proxy cannot open.
	if f, err := os.OpenFile(a.path, liveFlags|os.O_EXCL, 0o600); err == nil {
		if owner, ok := info.Sys().(*syscall.Stat_t); ok {
			_ = f.Chown(int(owner.Uid), int(owner.Gid))
		}
		_ = f.Chmod(info.Mode().Perm())
		release(f)
	}
	return true
}

func syncFolder(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// catchUp finds the head of the chain in a file that others have changed, and mends its last line.
func (a *appender) catchUp(f *os.File, size int64) (fs.FileInfo, error) {
	t, err := a.readTail(f, size)
	if err != nil {
		return nil, err
	}
	if t.last.seq == 0 {
		if t.last, err = a.lastRotated(); err != nil {
			return nil, err
		}
	}
	a.advance(t.last)
	switch {
	case t.torn != nil:
		if err = f.Truncate(size - int64(len(t.torn))); err == nil {
			a.repairs = append(appendEvent(a.repairs, &Event{
				Kind: kindLog, Outcome: "ok", Action: actionRepair, Reason: string(t.torn),
				Message: fmt.Sprintf("removed a torn line of %d bytes", len(t.torn)),
			}), '\n')
		}
	case t.unterminated:
		_, err = f.WriteString("\n")
	}
	if err != nil {
		return nil, err
	}
	return f.Stat()
}

// advance moves the head forward, never back. After a cut the chain goes on
// from where it is known to have been, so the gap stays there for Verify.
func (a *appender) advance(found link) {
	if a.head.seq == 0 || found.chain == a.head.chain && found.seq > a.head.seq {
		a.head = found
	}
	for _, c := range a.checkpoints {
		if c.Chain == string(a.head.chain[:]) && c.Seq > a.head.seq {
			a.head.seq = c.Seq
			copy(a.head.mac[:], c.MAC)
		}
	}
	a.checkpoints = nil
}

type tail struct {
	last         link // the highest authentic record near the end
	unterminated bool
	torn         []byte // the unterminated line, if it is not a whole record
}

// readTail looks at a little of the file first, and at more if that holds no record.
func (a *appender) readTail(f *os.File, size int64) (t tail, err error) {
	for _, window := range []int64{8 << 10, 4 * maxLine} {
		t = tail{}
		err = eachLine(context.Background(), f, max(size-window, 0), size, func(line []byte, _ int64, terminated bool) error {
			k, err := a.signer.check(line)
			if err == nil && (k.chain != t.last.chain || k.seq > t.last.seq) {
				t.last = k
			}
			t.unterminated = !terminated
			if !terminated && errors.Is(err, errMalformed) {
				t.torn = bytes.Clone(line)
			}
			return nil
		})
		if err != nil || t.last.seq != 0 || window >= size {
			break
		}
	}
	return t, err
}

func (a *appender) lastRotated() (link, error) {
	files, err := rotatedFiles(a.path)
	if err != nil || len(files) == 0 {
		return link{}, err
	}
	var t tail
	err = visitRotated(files[len(files)-1].path, func(f *os.File, info fs.FileInfo, _ bool) (err error) {
		t, err = a.readTail(f, info.Size())
		return err
	})
	return t.last, err
}
