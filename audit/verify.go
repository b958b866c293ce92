package audit

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"
)

const maxFindings = 100

// VerifyOptions says which log to check, and against what.
type VerifyOptions struct {
	Path string
	Key  []byte
	// Checkpoints are the latest of any chain, read before Verify is called.
	Checkpoints []Checkpoint
	// Expected lists the chains, among Checkpoints, that were written at this path.
	Expected []string
	// Since accepts that records older than this have been archived.
	Since time.Time
}

// Report is what Verify found.
type Report struct {
	Files       int       `json:"files"`
	Records     uint64    `json:"records"` // that match their MAC
	Chain       string    `json:"chain,omitempty"`
	First       uint64    `json:"first"`
	Last        uint64    `json:"last"`
	Checkpoint  uint64    `json:"checkpoint"` // zero if none vouches for the end of the log
	Problems    []Finding `json:"problems"`   // the log is intact if there are none
	Notes       []Finding `json:"notes"`      // what a crash or a full disk explains
	MoreOmitted bool      `json:"more_omitted,omitempty"`
}

// Finding is one place where the log is not a plain chain.
type Finding struct {
	// Kind is "edited", "removed", "reordered", "replaced", "cut" or "start"
	// (the oldest records are absent) for a problem; "torn" or "lost" for a note.
	Kind    string `json:"kind"`
	File    string `json:"file"`
	Line    int    `json:"line,omitempty"`
	Message string `json:"message"`
}

func (f Finding) String() string {
	if f.Line == 0 {
		return f.File + ": " + f.Message
	}
	return fmt.Sprintf("%s:%d: %s", f.File, f.Line, f.Message)
}

// Verify checks every record and link. Its error is about reading; what is
// wrong with the log is in the report.
func Verify(ctx context.Context, o VerifyOptions) (*Report, error) {
	if len(o.Key) < minKey {
		return nil, errShortKey
	}
	v := &verifier{options: o, signer: newSigner(o.Key), file: o.Path, chains: map[string]bool{}}
	v.report.Problems, v.report.Notes = []Finding{}, []Finding{}
	err := eachFile(o.Path, 0, func(f *os.File, info fs.FileInfo, live bool) error {
		v.report.Files++
		v.file, v.line = f.Name(), 0
		return eachLine(ctx, f, 0, info.Size(), func(line []byte, _ int64, terminated bool) error {
			v.line++
			v.visit(line, live && !terminated)
			return nil
		})
	})
	wholeLogGone := errors.Is(err, fs.ErrNotExist) && v.report.Files == 0 && len(o.Expected) > 0
	if err != nil && !wholeLogGone {
		return nil, err
	}
	v.finish()
	return &v.report, nil
}

type verifier struct {
	options VerifyOptions
	signer  *signer
	report  Report

	file       string
	line       int
	head       link       // the highest record of the current chain
	checkpoint Checkpoint // of the current chain
	chains     map[string]bool
	damaged    uint64 // bad lines since the last good one: each stands for a record
	gaps       []gap
	late       uint64 // the record before this one, if it was out of order
}

// gap is a run of absent records, which may yet turn up out of order.
type gap struct {
	first, last uint64
	absent      uint64
	finding     Finding
}

func (v *verifier) visit(line []byte, mayBeTorn bool) {
	k, err := v.signer.check(line)
	switch {
	case err == nil:
		v.follow(k, line)
		v.report.Records++
		v.damaged = 0
		v.noteOwnEvent(line)
	case errors.Is(err, errForged):
		v.damaged++
		v.problem("edited", "record %d was edited: it does not match its MAC", k.seq)
	case !mayBeTorn:
		v.damaged++
		v.problem("edited", "the line after record %d was edited or inserted: it is not a record", v.head.seq)
	case v.checkpoint.Seq <= v.head.seq: // a checkpoint is saved only after a sync, so no crash tears what it covers
		v.add(&v.report.Notes, v.finding("torn", "the last line is torn, as a crash leaves it; the next writer will repair it"))
	}
}

func (v *verifier) follow(k link, line []byte) {
	if k.chain != v.head.chain {
		v.startChain(k, line)
	}
	switch next := v.head.seq + 1; {
	case k.seq < next:
		v.outOfOrder(k.seq)
		return
	case k.seq > next+v.damaged:
		v.openGap("removed", next+v.damaged, k.seq-1, "removed before this line")
	case k.seq == next && v.head.mac != [macLen]byte{} && k.prev != v.head.mac:
		v.problem("replaced", "record %d was not written after the record %d that is here", k.seq, v.head.seq)
	}
	if k.seq == v.checkpoint.Seq && string(k.mac[:]) != v.checkpoint.MAC {
		v.problem("replaced", "record %d is not the one that the checkpoint names", k.seq)
	}
	v.head, v.late = k, 0
}

func (v *verifier) startChain(k link, line []byte) {
	chain := string(k.chain[:])
	if v.report.Records == 0 {
		v.report.First = k.seq
	} else {
		v.problem("replaced", "record %d belongs to chain %s, but the one before it to chain %s", k.seq, chain, v.head.chain[:])
	}
	v.chains[chain] = true
	v.head, v.checkpoint = link{chain: k.chain, seq: k.seq - 1}, Checkpoint{}
	for _, c := range v.options.Checkpoints {
		if c.Chain == chain {
			v.checkpoint = c
		}
	}
	var rec Record
	archived := rec.parse(line, nil) == nil && rec.Time.Before(v.options.Since)
	if k.seq > 1+v.damaged && !archived {
		v.openGap("start", 1, k.seq-1-v.damaged, "removed or archived: the log starts at "+rec.Time.Format(time.RFC3339))
	}
}

func (v *verifier) openGap(kind string, first, last uint64, fate string) {
	if len(v.gaps) == maxFindings {
		v.report.MoreOmitted = true
		return
	}
	v.gaps = append(v.gaps, gap{first, last, last - first + 1, v.finding(kind, "%s %s", were(first, last), fate)})
}

func (v *verifier) outOfOrder(seq uint64) {
	fate := "is repeated"
	for i := range v.gaps {
		if g := &v.gaps[i]; g.first <= seq && seq <= g.last && g.absent > 0 {
			g.absent--
			fate = "is out of order"
			break
		}
	}
	if v.late == 0 || seq != v.late+1 { // a run is reported once
		v.problem("reordered", "record %d %s: it comes after record %d", seq, fate, v.head.seq)
	}
	v.late = seq
}

func (v *verifier) noteOwnEvent(line []byte) {
	var rec Record
	if !bytes.Contains(line[:min(len(line), 96)], []byte(`"kind":"`+kindLog+`"`)) || rec.parse(line, nil) != nil {
		return
	}
	switch rec.Action {
	case actionRepair:
		v.add(&v.report.Notes, v.finding("torn", "a torn line, as a crash leaves it, was repaired here"))
	case actionLoss:
		v.add(&v.report.Notes, v.finding("lost", "%s", rec.Message))
	}
}

func (v *verifier) finish() {
	for _, g := range v.gaps {
		if g.absent > 0 {
			v.add(&v.report.Problems, g.finding)
		}
	}
	if end := v.head.seq + v.damaged; v.checkpoint.Seq > end {
		v.problem("cut", "the tail is cut off: %s removed, as the checkpoint shows", were(end+1, v.checkpoint.Seq))
	}
	v.file, v.line = v.options.Path, 0
	for _, c := range v.options.Checkpoints {
		if !v.chains[c.Chain] && slices.Contains(v.options.Expected, c.Chain) && !c.Time.Before(v.options.Since) {
			v.problem("removed", "a whole log was removed: chain %s had %d records here at %s", c.Chain, c.Seq, c.Time.UTC().Format(time.RFC3339))
		}
	}
	if v.report.Records > 0 {
		v.report.Chain, v.report.Last, v.report.Checkpoint = string(v.head.chain[:]), v.head.seq, v.checkpoint.Seq
	}
}

func were(first, last uint64) string {
	if first == last {
		return fmt.Sprintf("record %d was", first)
	}
	return fmt.Sprintf("records %d to %d were", first, last)
}

func (v *verifier) finding(kind, format string, args ...any) Finding {
	return Finding{Kind: kind, File: v.file, Line: v.line, Message: fmt.Sprintf(format, args...)}
}

func (v *verifier) problem(kind, format string, args ...any) {
	v.add(&v.report.Problems, v.finding(kind, format, args...))
}

func (v *verifier) add(list *[]Finding, f Finding) {
	if len(*list) == maxFindings {
		v.report.MoreOmitted = true
		return
	}
	*list = append(*list, f)
}
