package audit

import (
	"context"
	"io/fs"
	"os"
)

// Reader reads a log in order, through its rotated files, while others write
// to it. It is for one goroutine.
type Reader struct {
	Path  string
	Key   []byte // if set, only records that match their MAC are read
	After uint64 // start after this record

	// Skipped counts the lines passed over because they are not records, or fail their MAC.
	Skipped int

	last   uint64      // the highest record visited
	file   fs.FileInfo // where the last Read stopped
	offset int64
}

// Read visits the records that earlier calls have not. A record and its line
// are valid during the visit; the record's strings and lists stay valid, and
// share the memory of a whole line. If visit fails, the next Read starts with the same record.
func (r *Reader) Read(ctx context.Context, visit func(rec *Record, line []byte) error) error {
	signer := optionalSigner(r.Key)
	after := max(r.After, r.last)
	var rec Record
	return eachFile(r.Path, after, func(f *os.File, info fs.FileInfo, _ bool) error {
		if !r.resumable(f, info) {
			r.offset = 0
		}
		r.file = info
		return eachLine(ctx, f, r.offset, info.Size(), func(line []byte, end int64, terminated bool) error {
			if !terminated {
				return nil // torn: the next writer mends it
			}
			if seq, ok := parseSeq(line); !ok || seq > after {
				if rec.parse(line, signer) != nil {
					r.Skipped++
				} else if err := visit(&rec, line); err != nil {
					return err
				} else {
					r.last = max(r.last, seq)
				}
			}
			r.offset = end
			return nil
		})
	})
}

// resumable reports whether the offset is still the start of a line in this file.
func (r *Reader) resumable(f *os.File, info fs.FileInfo) bool {
	if r.offset == 0 || !os.SameFile(r.file, info) || r.offset > info.Size() {
		return false
	}
	var before [1]byte
	_, err := f.ReadAt(before[:], r.offset-1)
	return err == nil && before[0] == '\n'
}
