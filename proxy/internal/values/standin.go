package values

import (
	"crypto/rand"
	"encoding/hex"

	"pgseal/crypto"
	"pgseal/internal/plan"
	"pgseal/internal/sqltype"
)

// Tokens makes the stand-ins of one session. Its key is the session's own, so
// that the server cannot match a value across sessions. The zero value is ready.
type Tokens struct{ key *crypto.IndexKey }

// appendStandIn appends text, which is the same in both formats.
func (in *Inbound) appendStandIn(dst []byte, op plan.Op, value []byte, t sqltype.Type) (_ []byte, err error) {
	if t.IsExact() {
		if value, err = sqltype.Cast(value, t, sqltype.Numeric, sqltype.Implicit, in.Settings.Settings); err != nil {
			return nil, err
		}
		t = sqltype.Numeric
	}
	switch value = t.EqualityKey(value); {
	case len(value) == 0:
		return dst, nil
	case op == plan.Emptiness:
		return append(dst, "given"...), nil
	case in.Tokens.key == nil:
		if in.Tokens.key, err = crypto.NewIndexKey([]byte(rand.Text())); err != nil {
			return nil, err
		}
	}
	in.hash = in.Tokens.key.Hash(in.hash[:0], value)
	return hex.AppendEncode(dst, in.hash), nil
}
