// Package pgerr holds the errors that pgseal itself sends to clients.
package pgerr

import (
	"errors"
	"fmt"
)

// The SQLSTATEs of pgseal's own errors. Bad input for a type gets PostgreSQL's code instead.
const (
	CodeDenied      = "42501"
	CodeUnsupported = "0A000"
	CodeCorrupt     = "XX001"
	CodeLimit       = "54000"
	CodeTooDeep     = "54001"
	CodeUnavailable = "58000"
	CodeInternal    = "XX000"
)

// Error is shown to clients and written to logs, so no field may hold a protected value.
type Error struct {
	Code    string
	Message string
	Hint    string // the way out
	Where   string // PostgreSQL's CONTEXT line
	Rule    string // a stable name for the audit log, such as "grant.reveal" or "sql.order"
	Column  string // the map entry concerned, if there is one
}

func (e *Error) Error() string { return e.Message }

// New returns an error with the given SQLSTATE.
func New(code, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// Denied returns a refusal by policy.
func Denied(rule, format string, args ...any) *Error {
	return New(CodeDenied, format, args...).WithRule(rule)
}

// Unsupported returns a refusal of SQL that cannot run on sealed data.
func Unsupported(rule, format string, args ...any) *Error {
	return New(CodeUnsupported, format, args...).WithRule(rule)
}

// WithHint returns a copy that names the way out.
func (e Error) WithHint(format string, args ...any) *Error {
	e.Hint = fmt.Sprintf(format, args...)
	return &e
}

// WithRule returns a copy that names the rule.
func (e Error) WithRule(rule string) *Error {
	e.Rule = rule
	return &e
}

// WithColumn returns a copy that names the map entry.
func (e Error) WithColumn(name string) *Error {
	e.Column = name
	return &e
}

// From finds the Error in err's chain. The text of any other error is
// withheld, because nothing vouches that it holds no value.
func From(err error) *Error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	return New(CodeInternal, "pgseal could not process the statement").WithRule("internal")
}
