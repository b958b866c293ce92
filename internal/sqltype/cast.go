package sqltype

// Cast converts v and applies to's modifier. The result may alias v.
//
// The context c decides only whether text that is too long is cut or is an
// error. Whether PostgreSQL allows the cast there is for CanCast to say.
func Cast(v []byte, from, to Type, c Coercion, s Settings) ([]byte, error) {
	if !from.wellFormed(v) {
		return nil, notOfType(from)
	}
	if from.OID != to.OID {
		var err error
		if v, err = convert(v, from, to, s); err != nil {
			return nil, err
		}
	}
	if to.Typmod < 0 {
		return v, nil
	}
	switch to.OID {
	case oidVarchar, oidChar:
		return to.fitLength(v, c)
	case oidNumeric:
		return to.fitPrecision(v)
	case oidTimestamp, oidTimestamptz:
		return to.packInteger(roundMicros(integerOf(v), to.Typmod)), nil
	}
	return v, nil
}

func convert(v []byte, from, to Type, s Settings) ([]byte, error) {
	kin := from.info().family
	switch {
	case !CanCast(from, to, Explicit):
		return nil, invalid(codeCannotCast, "cannot cast type %s to %s", from.Base(), to.Base())
	case from.OID == oidChar && to.IsText():
		w, err := to.FromText(v, s)
		return trimPadding(w), err
	case from.OID == oidBool && to.IsText() && to.OID != oidName:
		return []byte(boolWord(v)), nil
	case from.IsText() || to.IsText() || to.info().family == jsonFamily:
		return convertByText(v, from, to, s)
	case from.OID == oidJSONB:
		return scalarFromJSONB(v, to)
	case from.OID == oidBool:
		return to.integerValue(int64(v[0]))
	case to.OID == oidBool:
		return boolValue(integerOf(v) != 0), nil
	case kin == timeFamily:
		return convertDatetime(integerOf(v), from, to, s)
	}
	return convertNumber(v, from, to)
}

func convertByText(v []byte, from, to Type, s Settings) ([]byte, error) {
	text, err := from.AppendText(nil, v, s)
	if err != nil {
		return nil, err
	}
	return to.FromText(text, s)
}

func convertNumber(v []byte, from, to Type) ([]byte, error) {
	switch {
	case from.isFloat() && to.isFloat():
		return to.floatValue(floatOf(v))
	case from.isFloat() && to.isInteger():
		return to.integerFromFloat(floatOf(v))
	case from.isFloat():
		return numericFromFloat(v)
	case from.isInteger() && to.isInteger():
		return to.integerValue(integerOf(v))
	case to.isInteger():
		return to.integerFromDecimal(decimalOf(v, nil))
	}
	return convertByText(v, from, to, Settings{})
}
