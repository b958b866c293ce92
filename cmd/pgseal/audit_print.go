package main

import (
	"cmp"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"pgseal/audit"
	"pgseal/internal/printable"
)

// auditPrinter streams records in one format.
type auditPrinter interface {
	print(*audit.Record) error
	finish() error
}

func newAuditPrinter(w io.Writer, asJSON, asCSV bool) auditPrinter {
	switch {
	case asJSON:
		return &auditJSON{w: w}
	case asCSV:
		p := auditCSV{csv.NewWriter(w)}
		_ = p.w.Write(auditCSVHeader) // finish reports a failure
		return p
	}
	return &auditTable{w: tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)}
}

type auditTable struct {
	w    *tabwriter.Writer
	rows int
}

// A page is aligned as a whole, so it is what the table keeps in memory.
const auditTablePage = 1000

func (p *auditTable) print(r *audit.Record) error {
	if p.rows%auditTablePage == 0 {
		if err := p.w.Flush(); err != nil {
			return err
		}
		if err := p.row("TIME (UTC)", "ROLE", "ACTOR", "OUTCOME", "COLUMNS", "ROWS", "WHY", "WHAT"); err != nil {
			return err
		}
	}
	p.rows++
	what := r.Statement
	if what == "" {
		what = strings.Join(strings.Fields(r.Kind+" "+r.Action+" "+r.KeyVersion+" "+r.Message), " ")
	}
	return p.row(r.Time.UTC().Format(time.DateTime), r.Role, r.Actor, r.Outcome, strings.Join(r.Columns, ","),
		strconv.FormatInt(r.Rows, 10), cmp.Or(r.Rule, r.Purpose, r.Reason), what)
}

func (p *auditTable) row(cells ...string) error {
	const widest = 48 // but for the last cell, so that one long text does not push the others away
	for i, cell := range cells {
		cells[i] = printable.Text(cmp.Or(cell, "-"))
		if short := fmt.Sprintf("%.*s", widest, cells[i]); short != cells[i] && i < len(cells)-1 {
			cells[i] = short + "…"
		}
	}
	_, err := io.WriteString(p.w, strings.Join(cells, "\t")+"\n")
	return err
}

func (p *auditTable) finish() error {
	if p.rows == 0 {
		if err := p.row("No records match."); err != nil {
			return err
		}
	}
	return p.w.Flush()
}

// auditJSON writes one array, with a record on each line.
type auditJSON struct {
	w       io.Writer
	started bool
}

func (p *auditJSON) print(r *audit.Record) error {
	var line strings.Builder
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(r); err != nil {
		return err
	}
	before := ",\n"
	if !p.started {
		before, p.started = "[\n", true
	}
	_, err := io.WriteString(p.w, before+printable.Text(strings.TrimSpace(line.String())))
	return err
}

func (p *auditJSON) finish() error {
	end := "[]\n"
	if p.started {
		end = "\n]\n"
	}
	_, err := io.WriteString(p.w, end)
	return err
}

type auditCSV struct{ w *csv.Writer }

var auditCSVHeader = strings.Fields(`time seq kind outcome role actor address application purpose
	columns revealed masked searched written rows primary_keys duration_us statement
	sqlstate rule message hint action key_version reason chain`)

// formulaStart also looks after semicolons, where spreadsheets in many locales start a new cell.
var formulaStart = regexp.MustCompile(`(^|;)([\p{Z}"]*[-=+@－＝＋＠])`)

func (p auditCSV) print(r *audit.Record) error {
	list := func(items []string) string { return strings.Join(items, " ") }
	cells := []string{
		r.Time.UTC().Format(time.RFC3339Nano), strconv.FormatUint(r.Seq, 10), r.Kind, r.Outcome, r.Role, r.Actor, r.Address, r.Application, r.Purpose,
		list(r.Columns), list(r.Revealed), list(r.Masked), list(r.Searched), list(r.Written),
		strconv.FormatInt(r.Rows, 10), list(r.PrimaryKeys), strconv.FormatInt(r.DurationUS, 10), r.Statement,
		r.SQLState, r.Rule, r.Message, r.Hint, r.Action, r.KeyVersion, r.Reason, r.Chain,
	}
	for i, cell := range cells {
		if cells[i] = printable.Text(cell); strings.ContainsAny(cell, "-=+@－＝＋＠") {
			cells[i] = formulaStart.ReplaceAllString(cells[i], "$1'$2")
		}
	}
	return p.w.Write(cells)
}

func (p auditCSV) finish() error {
	p.w.Flush()
	return p.w.Error()
}
