// Package guard decides which columns may not be made in plaintext. The proxy,
// the scanner and the event trigger all go by its rules.
package guard

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"pgseal/internal/config"
	"pgseal/internal/pgerr"
)

// The rules, as errors and the audit log name them.
const (
	RuleNeverStore = "guard.never_store"
	RuleMapped     = "guard.mapped"
	RuleName       = "guard.name"
	RulePattern    = "guard.pattern"
	RuleSealedName = "guard.sealed_name"
	RuleStrict     = "guard.strict"
)

// Column is a column to judge.
type Column struct {
	Schema, Table, Name string
	Spelling            string   // Name as the SQL has it, before the server folds its camel case; may be empty
	Type                string   // pg_type.typname, of the element for an array; empty when unknown
	Sealed              bool     // its type is a sealed type
	SealedSiblings      []string // the table's sealed columns; those in the map need not be listed
}

// Finding is a rule that a column breaks.
type Finding struct {
	Rule string
	Term string // the words that matched, if the rule goes by name
}

// Rules are the guard's rules under one column map. They are safe for concurrent use.
type Rules struct {
	cfg      *config.File
	patterns *regexp.Regexp
}

// New returns the rules for a column map.
func New(cfg *config.File) *Rules {
	return &Rules{cfg: cfg, patterns: phrases(cfg.Guard.Patterns...)}
}

// These types are too narrow for what a sensitive name suggests: has_ssn, ssn_checked_at.
// A date can be sensitive in itself, so it is exempt from the built-in names only.
var exemptTypes = []string{"bool", "timestamp", "timestamptz", "time", "timetz", "interval"}

// Check returns the first rule that a new column breaks, or nil.
func (r *Rules) Check(c Column, now time.Time) *Finding {
	if f := r.check(c, words(c.Name), now); f != nil || c.Spelling == "" {
		return f
	}
	return r.check(c, words(c.Spelling), now)
}

func (r *Rules) check(c Column, name string, now time.Time) *Finding {
	narrow := slices.Contains(exemptTypes, c.Type)
	builtIn := !narrow && c.Type != "date"
	if f := find(RuleNeverStore, name, forbiddenNames, onlyDoubtful); builtIn && f != nil {
		return f
	}
	if !c.Sealed && r.cfg.Match(c.Schema, c.Table, c.Name) != nil {
		return &Finding{Rule: RuleMapped}
	}
	if r.excepted(c, now) {
		return nil
	}
	if f := find(RuleNeverStore, name, doubtfulNames); builtIn && f != nil {
		return f
	}
	if c.Sealed {
		return nil
	}
	inContext := name
	if bareNumber.MatchString(name) {
		inContext = words(c.Table + "_" + c.Name)
	}
	if f := find(RuleName, inContext, sensitiveNames); builtIn && f != nil {
		return f
	}
	if f := find(RulePattern, name, r.patterns); !narrow && f != nil {
		return f
	}
	if f := r.sealedName(c, name); !narrow && f != nil {
		return f
	}
	if covers(r.cfg.Guard.Strict, c.Schema, c.Table) && !covers(r.cfg.Guard.Plain, c.Schema, c.Table+"."+c.Name) {
		return &Finding{Rule: RuleStrict}
	}
	return nil
}

// MayConcern reports whether a word of a statement, taken as the name of a
// column or a table, could lead to a finding without any mapped table.
func (r *Rules) MayConcern(word string) bool {
	name := words(word)
	return find("", name, forbiddenNames, doubtfulNames, sensitiveNames, r.patterns) != nil ||
		slices.ContainsFunc(r.cfg.Guard.Strict, func(table string) bool {
			return strings.HasSuffix("."+unquoted(table), "."+word)
		})
}

// AllowsRoutine reports whether the map lets a routine's body go unanalysed.
func (r *Rules) AllowsRoutine(schema, name string) bool {
	return covers(r.cfg.Guard.AllowRoutines, schema, name)
}

func find(rule, name string, lists ...*regexp.Regexp) *Finding {
	for _, list := range lists {
		if match := list.FindString(name); match != "" {
			return &Finding{Rule: rule, Term: strings.Trim(match, "_")}
		}
	}
	return nil
}

func (r *Rules) excepted(c Column, now time.Time) bool {
	return slices.ContainsFunc(r.cfg.Guard.Allow, func(e config.Exception) bool {
		return now.Before(e.Expires) && covers([]string{e.Column}, c.Schema, c.Table+"."+c.Name)
	})
}

func (r *Rules) sealedName(c Column, name string) *Finding {
	siblings := slices.Clone(c.SealedSiblings)
	for _, entry := range r.cfg.Columns {
		if entry.Table == c.Table && (entry.Schema == "*" || entry.Schema == c.Schema) {
			siblings = append(siblings, entry.Column)
		}
	}
	for _, sibling := range siblings {
		if strings.Contains(name, words(sibling)) {
			return &Finding{Rule: RuleSealedName, Term: sibling}
		}
	}
	return nil
}

// covers reports whether a list from the map names an object: with its schema,
// with * for every schema, or bare for schema public.
func covers(list []string, schema, name string) bool {
	return slices.ContainsFunc(list, func(item string) bool {
		item = unquoted(item)
		return item == schema+"."+name || item == "*."+name || item == name && schema == "public"
	})
}

// unquoted takes the double quotes out of a dotted name from the map.
func unquoted(name string) string {
	if !strings.Contains(name, `"`) {
		return name
	}
	parts, _ := config.SplitName(name) // checked when the map was read
	return strings.Join(parts, ".")
}

// explanation is the text of a denial. The column is %[1]s and the matched term %[2]s.
type explanation struct{ Message, Hint string }

const sealOrExcept = "Seal it: put %[1]s under columns in the column map and run pgseal apply. " +
	"If it holds nothing sensitive, add it to guard.allow with a reason and an expiry."

var explanations = map[string]explanation{
	RuleNeverStore: {
		`column %[1]s is denied by guard.never_store: "%[2]s" names data that must not be stored, sealed or not`,
		"Do not keep card verification values, PINs or track data. If %[1]s holds something else, give it another name.",
	},
	RuleMapped: {
		"column %[1]s is denied by guard.mapped: it is in the column map and would hold plaintext",
		"Make %[1]s with CREATE TABLE or ADD COLUMN through pgseal, which seals it. To turn it into plaintext, run pgseal unseal.",
	},
	RuleName: {
		`column %[1]s is denied by guard.name: "%[2]s" is a sensitive name and the column is not sealed`, sealOrExcept,
	},
	RulePattern: {
		`column %[1]s is denied by guard.pattern: "%[2]s" is in guard.patterns and the column is not sealed`, sealOrExcept,
	},
	RuleSealedName: {
		`column %[1]s is denied by guard.sealed_name: it is named after the sealed column "%[2]s" and is not sealed`, sealOrExcept,
	},
	RuleStrict: {
		"column %[1]s is denied by guard.strict: every new column of its table must be declared",
		"Put %[1]s under columns in the column map to seal it, or under guard.plain.",
	},
}

// Denial returns the error for a finding on c.
func (f *Finding) Denial(c Column) *pgerr.Error {
	name := config.JoinName(c.Schema, c.Table, c.Name)
	text := explanations[f.Rule]
	err := pgerr.Denied(f.Rule, text.Message, name, f.Term).WithColumn(name)
	err.Hint = fmt.Sprintf(text.Hint, name)
	return err
}
