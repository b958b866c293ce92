package sqltype

import (
	"bytes"
	"math"
)

// Comparand returns the value of the column's type for which column = v is
// true in PostgreSQL. It reports false if there is none, as with 1.5 and a
// bigint. Where there are several, one hash cannot find them, and it refuses.
func Comparand(v []byte, from, column Type, s Settings) (w []byte, possible bool, err error) {
	switch {
	case !CanCompare(column, from):
		return nil, false, invalid(codeNoOperator, "operator does not exist: %s = %s", column.Base(), from.Base())
	case !from.wellFormed(v):
		return nil, false, notOfType(from)
	case from.OID == column.OID:
		return v, true, nil
	case column.IsText():
		return textComparand(v, from, column)
	case column.info().family == timeFamily:
		return datetimeComparand(integerOf(v), from, column, s)
	case from.isFloat():
		return floatComparand(floatOf(v), column)
	}
	return exactComparand(v, from, column)
}

func ambiguous(from, column Type) error {
	return unsupported("Cast the value to "+column.Base().String()+".",
		"a sealed %s column cannot be compared with this %s, which several of its values would equal", column, from.Base())
}

// textComparand follows PostgreSQL's choice of operator: char with varchar
// compares as char, which ignores padding, and every other pair as text.
func textComparand(v []byte, from, column Type) ([]byte, bool, error) {
	switch {
	case from.OID == oidChar && column.OID == oidVarchar:
		return nil, false, ambiguous(from, column)
	case from.OID == oidChar:
		return trimPadding(v), true, nil
	case column.OID == oidChar && from.OID != oidVarchar && bytes.HasSuffix(v, []byte{' '}):
		return nil, false, nil
	}
	return v, true, nil
}

// exactComparand is for integers and numerics, which compare by their exact value.
func exactComparand(v []byte, from, column Type) ([]byte, bool, error) {
	if from.OID == oidNumeric && decimalOf(v, nil).exactScale() > 0 {
		return nil, false, nil
	}
	w, err := convertNumber(v, from, column)
	return w, err == nil, nil // the only failure is a value that the column cannot hold
}

// floatComparand is for a column that PostgreSQL would round to double precision first.
func floatComparand(f float64, column Type) ([]byte, bool, error) {
	if column.isInteger() {
		if size := math.Abs(f); column.OID == oidInt8 && size >= 1<<53 && size <= 1<<63 {
			return nil, false, ambiguous(Float8, column)
		}
		w, err := column.integerFromFloat(f)
		return w, err == nil && f == math.Trunc(f), nil
	}
	v, _ := Float8.floatValue(f)
	w, err := numericFromFloat(v)
	if err != nil || f == 0 || math.IsNaN(f) || math.IsInf(f, 0) {
		return w, err == nil, err
	}
	// Numerics of up to 15 digits round to different floats. Longer ones may not.
	precision, scale := column.precisionAndScale()
	if column.Typmod < 0 || min(precision, decimalOf(w, nil).point+scale) > float8Digits {
		return nil, false, ambiguous(Float8, column)
	}
	back, err := convertNumber(w, Numeric, Float8)
	return w, err == nil && floatOf(back) == f, nil
}

func datetimeComparand(n int64, from, column Type, s Settings) ([]byte, bool, error) {
	if from.infinite(n) || from.info().rank < column.info().rank {
		w, err := convertDatetime(n, from, column, s)
		if isRefusal(err) {
			return nil, false, err
		}
		return w, err == nil, nil
	}
	// The column is widened, so look for the wall-clock readings that widen to n.
	readings := []int64{n}
	if from.OID == oidTimestamptz {
		z, err := s.zone()
		if err != nil {
			return nil, false, err
		}
		readings = z.readings(n)
	}
	var w []byte
	for _, reading := range readings {
		if !Timestamp.inTimeRange(reading) || column.OID == oidDate && reading%microsPerDay != 0 {
			continue
		}
		if column.OID == oidDate {
			reading /= microsPerDay
		}
		if w != nil {
			return nil, false, ambiguous(from, column)
		}
		w = column.packInteger(reading)
	}
	return w, w != nil, nil
}
