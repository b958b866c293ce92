package rewrite

import (
	"cmp"
	"fmt"

	"pgseal/internal/config"
)

// bindSentinels hides the secret in the other common optional filter,
//
//	(? = '' OR ssn = ?)
//
// by making its first test one of blind indexes too. A test among constants
// is taken for that if it repeats a value that is hidden, or compares a
// parameter with the empty string.
func (a *analyser) bindSentinels() {
	if len(a.constantTests) == 0 || a.stored {
		return
	}
	found := sentinels{hidden: map[string]*config.Column{}, visible: map[int]bool{}}
	members := map[*fate][]*flow{}
	for _, f := range a.flows {
		switch g := f.group(); {
		case g.entry == nil && (g.plain || g.used):
			found.visible[f.source.Param] = true
		case g.entry == nil:
			members[g] = append(members[g], f)
		case f.kind == constantFlow:
			found.hidden[a.asWritten(f)] = g.entry
			if g.entry.Search && isString(g.entry.Type) && a.req.Grants(g.entry)&config.GrantSearch != 0 {
				found.first = cmp.Or(found.first, g.entry)
			}
		}
	}
	for _, test := range a.constantTests {
		if g := test.group(); len(found.hidden) > 0 && members[g] != nil {
			g.entry = a.sentinelEntry(members[g], found)
			delete(members, g)
		}
	}
}

type sentinels struct {
	hidden  map[string]*config.Column // by the spelling of a constant
	first   *config.Column            // that can be searched for text
	visible map[int]bool              // parameters that the server must see
}

func (a *analyser) sentinelEntry(flows []*flow, found sentinels) *config.Column {
	var repeated *config.Column
	var params, others int
	for _, f := range flows {
		if f.array || f.typ.OID != 0 && !isString(f.typ) || f.source.Param > 0 && found.visible[f.source.Param] {
			return nil
		}
		if f.kind != constantFlow || f.isNull() || a.asWritten(f) == "''" {
			continue
		}
		repeated = cmp.Or(repeated, found.hidden[a.asWritten(f)])
		if f.source.Param > 0 {
			params++
		} else {
			others++
		}
	}
	a.plan.Transient = true // the answer depends on the literals
	if params == 1 && others == 0 {
		return cmp.Or(repeated, found.first)
	}
	return repeated
}

// asWritten returns a constant as it is written.
func (a *analyser) asWritten(f *flow) string {
	switch source := f.source; {
	case source.Param > 0:
		return fmt.Sprintf("$%d", source.Param)
	case source.Const != nil:
		return source.Const.Text
	default:
		st := a.req.Statement
		return string(st.SQL[st.Literals[source.Literal].Start:st.Literals[source.Literal].End])
	}
}
