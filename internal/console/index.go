package console

import (
	"context"
	"errors"
	"io/fs"
	"regexp"
	"strings"

	"pgseal/audit"
)

// index is what the pages know of the log. Console.mu guards it.
type index struct {
	denials, reveals *tally
	records          int64
	skipped          int
	err              error
}

func newIndex() *index {
	return &index{
		denials: newTally(8, func(b []byte, e *audit.Event) []byte {
			return appendKey(appendKey(b, e.Kind, e.Outcome, e.Role, e.Rule, shape(e.Statement)), e.Columns...)
		}),
		reveals: newTally(1, func(b []byte, e *audit.Event) []byte {
			return appendKey(appendKey(b, e.Role, e.Actor, e.Purpose), e.Columns...)
		}),
	}
}

// appendKey ends each part with NUL, which no record holds.
func appendKey(b []byte, parts ...string) []byte {
	for _, part := range parts {
		b = append(append(b, part...), 0)
	}
	return b
}

var (
	valueList = regexp.MustCompile(`([?]|\$\d+)(?:, ?(?:[?]|\$\d+))+\)`)
	rowList   = regexp.MustCompile(`(\((?:[?]|\$\d+)(?:, …)?\))(?:, ?\((?:[?]|\$\d+)(?:, …)?\))+`)
)

// shape makes statements alike that differ only in the length of a list of values.
func shape(statement string) string {
	if !strings.Contains(statement, "?,") && !strings.Contains(statement, "),") && !strings.Contains(statement, "$2") {
		return statement
	}
	return rowList.ReplaceAllString(valueList.ReplaceAllString(statement, "$1, …)"), "$1, …")
}

// catchUp adds the records written since its last run.
func (c *Console) catchUp(ctx context.Context, reader *audit.Reader) {
	now := c.now()
	err := reader.Read(ctx, func(r *audit.Record, line []byte) error {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.index.records++
		if r.Refused() {
			c.index.denials.add(r, len(line), now)
		}
		// A statement that fails part of the way through has still revealed its first rows.
		if len(r.Revealed) > 0 && (r.Outcome == "ok" || r.Rows > 0) {
			r.Columns = r.Revealed
			c.index.reveals.add(r, len(line), now)
		}
		return nil
	})
	if errors.Is(err, fs.ErrNotExist) {
		err = errors.New("its file is missing")
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.index.skipped, c.index.err = reader.Skipped, err
}

// readIndex brings the index up to date, or waits a while for that, and runs read on it.
func (c *Console) readIndex(f frame, read func(*index)) frame {
	c.indexing.start()
	current := c.indexing.await(c.patience)
	c.mu.Lock()
	defer c.mu.Unlock()
	read(c.index)
	f.Reading, f.Records, f.Skipped, f.Err = !current, c.index.records, int64(c.index.skipped), c.index.err
	return f
}
