package audit

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
)

// A log is its live file and the rotated files beside it, each named for its
// last record. Whoever appends or rotates holds an exclusive flock on the live file.

const suffixDigits = 12

type rotatedFile struct {
	path string
	last uint64
}

func rotatedPath(path string, last uint64) string {
	return fmt.Sprintf("%s.%0*d", path, suffixDigits, last)
}

// rotatedFiles lists the rotated files, oldest first.
func rotatedFiles(path string) ([]rotatedFile, error) {
	entries, err := os.ReadDir(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	var files []rotatedFile
	for _, entry := range entries {
		suffix, ours := strings.CutPrefix(entry.Name(), filepath.Base(path)+".")
		if last, err := strconv.ParseUint(suffix, 10, 63); ours && err == nil && len(suffix) >= suffixDigits {
			files = append(files, rotatedFile{path + "." + suffix, last})
		}
	}
	slices.SortFunc(files, func(a, b rotatedFile) int { return cmp.Compare(a.last, b.last) })
	return files, nil
}

// openLocked opens and locks the file that is live once the lock is held.
// Closing the file releases the lock.
func openLocked(path string, flag, how int) (*os.File, fs.FileInfo, error) {
	for {
		f, err := os.OpenFile(path, flag|syscall.O_NONBLOCK, 0o600) // a FIFO must not block the open
		if err != nil {
			return nil, nil, err
		}
		info, err := lock(f, how)
		if err != nil {
			return nil, nil, errors.Join(err, f.Close())
		}
		if now, err := os.Stat(path); err == nil && os.SameFile(info, now) {
			return f, info, nil
		}
		release(f)
	}
}

func lock(f *os.File, how int) (fs.FileInfo, error) {
	err := syscall.Flock(int(f.Fd()), how)
	for errors.Is(err, syscall.EINTR) {
		err = syscall.Flock(int(f.Fd()), how)
	}
	if err != nil {
		return nil, fmt.Errorf("lock %s: %w", f.Name(), err)
	}
	info, err := f.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = fmt.Errorf("%s is not a regular file", f.Name())
	}
	return info, err
}

// release closes a file that was only read, or is already synced, so there is
// no error to act on. It unlocks first because a forked child may share the descriptor.
func release(f *os.File) {
	_ = syscall.Flock(int(f.Fd()), syscall.LOCK_UN)
	_ = f.Close()
}

// eachFile visits the log as it was at one moment between two writes, leaving
// out rotated files that end at or before the record after. The size in info is
// how far to read.
func eachFile(path string, after uint64, visit func(f *os.File, info fs.FileInfo, live bool) error) error {
	live, liveInfo, err := openLocked(path, os.O_RDONLY, syscall.LOCK_SH)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	rotated, err := rotatedFiles(path)
	if live != nil {
		defer release(live)
		err = errors.Join(err, syscall.Flock(int(live.Fd()), syscall.LOCK_UN))
	}
	if err != nil {
		return err
	}
	if live == nil && len(rotated) == 0 {
		return &fs.PathError{Op: "read", Path: path, Err: fs.ErrNotExist}
	}
	for _, r := range rotated {
		if r.last <= after {
			continue
		}
		if err := visitRotated(r.path, visit); err != nil {
			return err
		}
	}
	if live == nil {
		return nil
	}
	return visit(live, liveInfo, true)
}

func visitRotated(path string, visit func(*os.File, fs.FileInfo, bool) error) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer release(f)
	info, err := f.Stat()
	if err != nil {
		return err
	}
	return visit(f, info, false)
}

// eachLine visits the lines between two offsets, each with the offset after it.
// A line is valid during its visit. One longer than maxLine arrives empty.
func eachLine(ctx context.Context, f *os.File, from, to int64, visit func(line []byte, end int64, terminated bool) error) error {
	r := bufio.NewReaderSize(io.NewSectionReader(f, from, to-from), int(min(to-from+1, maxLine)))
	for overlong := false; ctx.Err() == nil; {
		line, err := r.ReadSlice('\n')
		from += int64(len(line))
		switch {
		case errors.Is(err, bufio.ErrBufferFull):
			overlong = true
			continue
		case err == nil:
			line = line[:len(line)-1]
		case !errors.Is(err, io.EOF):
			return err
		case len(line) == 0 && !overlong:
			return nil
		}
		if overlong {
			line, overlong = nil, false
		}
		if err := visit(line, from, err == nil); err != nil {
			return err
		}
	}
	return ctx.Err()
}
