package rewrite

import (
	"regexp"

	"pgseal/internal/config"
	"pgseal/internal/pgerr"
)

var errOwnSchema = pgerr.Denied("sql.internal", "schema pgseal belongs to the proxy and is closed to clients").
	WithHint("Use a sealed column as the type that the column map declares for it.")

// misuse is a place where only a plain value will do.
type misuse struct {
	rule string
	what string // completes "sealed column X cannot be ..."
	hint string
}

var (
	inExpression = misuse{"sql.expression", "used in this expression", "Select the column and compute in the application."}
	inOrder      = misuse{"sql.order", "sorted", "Sort by a plain column, or sort in the application."}
	inOperator   = misuse{"sql.operator", "used with this operator", "Only equality can be tested: =, <>, IN, ANY, IS DISTINCT FROM and IS NULL."}
	inFunction   = misuse{"sql.function", "passed to this function", "Select the column and compute in the application."}
	inCast       = misuse{"sql.cast", "cast to a type that could change it", "Leave out the cast, or convert in the application."}
	inRow        = misuse{"sql.row", "part of a row value", "List the columns one by one."}
	withPlain    = misuse{"sql.mixed", "compared or combined with a plain column or a computed value",
		"Send the value as a literal or a parameter, or seal the other column with same_as in the column map."}
	intoPlain = misuse{"sql.store", "stored in a plain column", "Seal the other column with same_as in the column map."}
	unlisted  = misuse{"sql.columns", "used beside a function whose columns pgseal does not know", "List the columns in place of *."}
)

// plain notes a use that only a plain value can have.
func (a *analyser) plain(v value, use misuse) {
	switch {
	case v.holder:
		a.refuseHolder(v)
	case v.entry != nil:
		a.refuse(v.entry, use)
	case v.flow != nil:
		v.flow.group().plain = true
	}
}

func (a *analyser) allPlain(values []value, use misuse) {
	for _, v := range values {
		a.plain(v, use)
	}
}

func (a *analyser) refuse(entry *config.Column, use misuse) {
	a.fail(unsupported(use.rule, entry, "sealed column %s cannot be %s", entry.Name, use.what).WithHint("%s", use.hint))
}

func (a *analyser) refuseHolder(v value) {
	if sealed := a.cat.Types[v.typ.OID]; sealed != nil {
		a.fail(unsupported("drift", nil, "the column map has no entry for the sealed column %s", sealed.Name).
			WithHint("Put the entry back in the column map."))
		return
	}
	a.fail(unsupported(inRow.rule, v.concerns(), "a row or composite value with a sealed column inside cannot be used as a whole").
		WithHint("%s", inRow.hint))
}

func (a *analyser) refuseKeys(one, other *config.Column) {
	a.fail(unsupported("sql.keys", one, "sealed columns %s and %s have different keys", one.Name, other.Name).
		WithHint("To compare or copy between them, give one of them {same_as: %s} in the column map. For a constant, send it once for each.", one.Name))
}

func (a *analyser) refuseBothWays(entry *config.Column) {
	a.fail(unsupported("sql.mixed", entry, "a value for sealed column %s is also used where the server would see it", entry.Name).
		WithHint("Use a separate parameter for the plain use."))
}

// unsupported takes a nil entry where no one column is concerned.
func unsupported(rule string, entry *config.Column, format string, args ...any) *pgerr.Error {
	err := pgerr.Unsupported(rule, format, args...)
	if entry != nil {
		err.Column = entry.Name
	}
	return err
}

// invalid raises an error that the server would raise, because by then the
// statement's values would be in the server's log.
func invalid(code, format string, args ...any) *pgerr.Error {
	return pgerr.New(code, format, args...).WithRule("sql.invalid")
}

// mismatch is invalid for an error that rests on the catalog. The shared one
// may be behind, so only the session's own can confirm it.
func (a *analyser) mismatch(code, format string, args ...any) error {
	if !a.cat.Session {
		return ErrAskBackend
	}
	return invalid(code, format, args...)
}

var ordinaryName = regexp.MustCompile(`^[A-Za-z_]+[0-9]{0,2}[A-Za-z_]*$`)

// shown quotes a name that the catalog does not know, unless it looks like a value in the wrong quotes.
func shown(name string) string {
	if ordinaryName.MatchString(name) {
		return quoteName(name)
	}
	return `"..."`
}
