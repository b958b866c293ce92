package harness

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// Expectation is what a case demands of pgseal.
type Expectation string

// The headings of cases.
const (
	Same          Expectation = "same"            // every reply is PostgreSQL's
	SameOrRefused Expectation = "same or refused" // or the case ends early in a refusal
	Unsupported   Expectation = "unsupported"     // the last statement gets 0A000
	Denied        Expectation = "denied"          // the last statement gets 42501
)

// Case is one test in a corpus file. docs/testing.md describes the format.
type Case struct {
	Name       string
	Expect     Expectation
	Role       string
	Since      int    // the first major version that has the case's SQL
	Message    string // part of the refusal's text
	Isolated   bool   // gets its own databases and no enclosing transaction
	Invalid    bool   // PostgreSQL itself rejects the SQL with a code of class 42
	Statements []Statement
}

var (
	heading   = regexp.MustCompile(`^-- (same|same or refused|unsupported|denied): (.+)$`)
	directive = regexp.MustCompile(`^--\+ (\w+) ?(.*)$`)
	copyIn    = regexp.MustCompile(`(?is)\bCOPY\b.*\bFROM STDIN\b`)
)

// ParseCases reads the text of a corpus file.
func ParseCases(text string) ([]*Case, error) {
	var p caseParser
	for i, line := range strings.Split(text, "\n") {
		if err := p.readLine(line); err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	if p.copying {
		return nil, errors.New(`the line \. is missing after the COPY data`)
	}
	for _, c := range p.cases {
		if len(c.Statements) == 0 {
			return nil, fmt.Errorf("the case %q has no statement", c.Name)
		}
		c.Role = cmp.Or(c.Role, "app")
	}
	return p.cases, nil
}

type caseParser struct {
	cases   []*Case
	copying bool
}

func (p *caseParser) readLine(line string) error {
	if match := heading.FindStringSubmatch(line); match != nil && !p.copying {
		p.cases = append(p.cases, &Case{Expect: Expectation(match[1]), Name: match[2]})
		return nil
	}
	if !p.copying && (line == "" || line == "--" || strings.HasPrefix(line, "-- ")) {
		return nil
	}
	if len(p.cases) == 0 {
		return errors.New("there is no heading above this line")
	}
	c := p.cases[len(p.cases)-1]
	last := len(c.Statements) - 1
	switch match := directive.FindStringSubmatch(line); {
	case p.copying && line == `\.`:
		p.copying = false
	case p.copying:
		c.Statements[last].CopyData += line + "\n"
	case match != nil:
		return c.set(match[1], match[2])
	case line[0] == ' ' && last >= 0:
		c.Statements[last].SQL += "\n" + line
	default:
		c.Statements = append(c.Statements, Statement{SQL: line})
		p.copying = copyIn.MatchString(line)
	}
	return nil
}

func (c *Case) set(name, value string) (err error) {
	switch name {
	case "role":
		c.Role = value
	case "since":
		c.Since, err = strconv.Atoi(value)
	case "message":
		c.Message = value
	case "isolated":
		c.Isolated = true
	case "invalid":
		c.Invalid = true
	default:
		err = fmt.Errorf("unknown directive %q", name)
	}
	return err
}

// Run gives the case's statements to a pair and returns the first fault, or "".
func (c *Case) Run(pair *Pair, mode Mode) string {
	pair.t.Helper()
	if !c.Isolated {
		pair.Must("BEGIN")
	}
	for i, statement := range c.Statements {
		want, got := pair.Run(mode, statement)
		fault := Diff(want, got)
		switch {
		case mode == Simple && strings.HasPrefix(want.SQLState, "42") && !c.Invalid:
			// A typing mistake fails alike on both sides, and would pass unseen.
			fault = fmt.Sprintf("PostgreSQL says %s; if that is the point, add --+ invalid", want.outcome())
		case i == len(c.Statements)-1 && (c.Expect == Unsupported || c.Expect == Denied):
			fault = c.judgeRefusal(want, got)
		case c.Expect == SameOrRefused && got.Refused() && fault != "":
			if fault = c.judgeRefusal(want, got); fault == "" {
				return ""
			}
		}
		if fault != "" {
			return statement.SQL + "\n" + fault
		}
	}
	return ""
}

func (c *Case) judgeRefusal(want, got Reply) string {
	switch {
	case c.Expect == Unsupported && got.SQLState != "0A000", c.Expect == Denied && got.SQLState != "42501":
		return fmt.Sprintf("pgseal: %s\nwant it %s", got.outcome(), c.Expect)
	case !strings.Contains(got.Message, c.Message):
		return fmt.Sprintf("the refusal %q does not say %q", got.Message, c.Message)
	case FindCanary([]byte(got.Message)) != "":
		return fmt.Sprintf("the refusal %q holds a value", got.Message)
	case want.Status != "I" && got.Status != "E":
		return "the refusal did not abort the transaction"
	}
	return ""
}
