package sqltype

import "pgseal/internal/pgerr"

// PostgreSQL's SQLSTATEs for bad values.
const (
	codeProtocol       = "08P01"
	codeTooLong        = "22001"
	codeOutOfRange     = "22003"
	codeBadDatetime    = "22007"
	codeDatetimeRange  = "22008"
	codeZoneRange      = "22009"
	codeBadEncoding    = "22021"
	codeBadParameter   = "22023"
	codeBadSubscript   = "2202E"
	codeBadText        = "22P02"
	codeBadBinary      = "22P03"
	codeUntranslatable = "22P05"
	codeNameTooLong    = "42622"
	codeCannotCast     = "42846"
	codeNoOperator     = "42883"
)

func invalid(code, format string, args ...any) error {
	return pgerr.New(code, format, args...).WithRule("value.invalid")
}

func badSyntax(t Type) error {
	return invalid(codeBadText, "invalid input syntax for type %s", t.info().sqlName)
}

func outOfRange(t Type) error {
	return invalid(codeOutOfRange, "value is out of range for type %s", t.info().sqlName)
}

func shortBinary() error { return invalid(codeProtocol, "insufficient data left in message") }

func badBinary(t Type) error {
	return invalid(codeBadBinary, "incorrect binary data format for type %s", t.info().sqlName)
}

func notOfType(t Type) error {
	return pgerr.New(pgerr.CodeCorrupt, "a sealed value is not of type %s", t.info().sqlName).
		WithRule("value.type").WithHint("Check the column's type in the column map.")
}

func unsupported(hint, format string, args ...any) error {
	return pgerr.Unsupported("value.form", format, args...).WithHint("%s", hint)
}

func isRefusal(err error) bool { return err != nil && pgerr.From(err).Code == pgerr.CodeUnsupported }
