package rewrite

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/pgerr"
	"pgseal/internal/plan"
	"pgseal/internal/sqltype"
)

// maxParams is the most that the protocol can carry.
const maxParams = 65535

// parameter is one of the client's. Each mention of it is a flow of its own,
// so that one can be stored and another searched for.
type parameter struct {
	typ     sqltype.Type
	array   bool
	foreign bool // declared with a type that pgseal cannot read
	clash   bool // two mentions infer different types

	sent  plan.Value // what the server gets in its place
	extra []int      // the further server parameters made from it, as indexes of analyser.extra
}

func (p *parameter) infer(typ sqltype.Type, array bool) {
	if p.typ.OID == 0 {
		p.typ, p.array = typ, array
	}
	p.clash = p.clash || !sameForm(p.typ, typ) || p.array != array
}

func (a *analyser) declareParams(oids []uint32) {
	count := max(len(oids), a.req.Statement.Params)
	if count > maxParams {
		a.fail(errTooManyParams)
		count = 0
	}
	a.params = make([]parameter, count)
	for i := range a.params {
		p := &a.params[i]
		p.sent.Param = i + 1
		if i < len(oids) && oids[i] != 0 && oids[i] != unknownOID {
			var known bool
			p.typ, p.array, known = sqltype.ByOID(oids[i])
			p.foreign = !known
		}
	}
}

var errTooManyParams = pgerr.New(pgerr.CodeLimit, "the statement needs more than %d parameters", maxParams).WithRule("limit.parameters").
	WithHint("Send fewer rows at a time. A parameter that is both stored and searched for counts twice.")

func (a *analyser) param(n *pg.Node) value {
	number := int(n.GetParamRef().Number)
	if a.stored && number >= 1 && number <= len(a.definition.params) {
		return a.argument(a.definition.params[number-1])
	}
	if a.stored || number < 1 || number > len(a.params) {
		a.fail(invalid("42P02", "there is no parameter $%d", number))
		return value{}
	}
	p := a.params[number-1]
	v := a.flexible(&flow{kind: constantFlow, node: n, typ: p.typ, array: p.array, source: plan.Value{Param: number}})
	if p.foreign {
		a.plain(v, withPlain)
		return value{}
	}
	return v
}

// checkParams makes sure that a parameter is hidden at every mention or at none.
func (a *analyser) checkParams() {
	var mentions []*flow
	for _, f := range a.flows {
		if f.source.Param > 0 {
			mentions = append(mentions, f)
		}
	}
	visible := a.visibleParams(mentions)
	for _, f := range mentions {
		number, g := f.source.Param, f.group()
		switch p := a.params[number-1]; {
		case g.entry == nil && !a.hides(g):
		case visible[number]:
			a.refuseBothWays(g.entry)
		case p.clash:
			a.fail(invalid("42P08", "inconsistent types deduced for parameter $%d", number))
		case p.typ.OID == 0:
			a.fail(invalid("42P18", "could not determine data type of parameter $%d", number))
		case f.typ.OID == 0:
			a.fail(invalid("42P08", "could not determine data type of parameter $%d", number))
		}
	}
}

// visibleParams finds the parameters that the server must see. Their tests for
// NULL stay as written, because the server may take their type from there.
func (a *analyser) visibleParams(mentions []*flow) map[int]bool {
	byNumber := map[int][]*fate{}
	byGroup := map[*fate][]int{}
	var queue []int
	for _, f := range mentions {
		number, g := f.source.Param, f.group()
		byNumber[number], byGroup[g] = append(byNumber[number], g), append(byGroup[g], number)
		if g.entry == nil && !a.hides(g) {
			queue = append(queue, number)
		}
	}
	visible := map[int]bool{}
	for i := 0; i < len(queue); i++ {
		if visible[queue[i]] {
			continue
		}
		visible[queue[i]] = true
		for _, g := range byNumber[queue[i]] {
			if a.hides(g) {
				g.plain = true
				queue = append(queue, byGroup[g]...)
			}
		}
	}
	return visible
}

// serverParam returns the number of the server's parameter that carries v.
func (a *analyser) serverParam(v plan.Value) int {
	p := &a.params[v.Param-1]
	if p.sent.Op == plan.Pass || sameConversion(p.sent, v) {
		p.sent = v
		return v.Param
	}
	for _, i := range p.extra {
		if sameConversion(a.extra[i], v) {
			return len(a.params) + i + 1
		}
	}
	p.extra = append(p.extra, len(a.extra))
	a.extra = append(a.extra, v)
	if len(a.params)+len(a.extra) > maxParams {
		a.fail(errTooManyParams)
	}
	return len(a.params) + len(a.extra)
}

func sameConversion(v, w plan.Value) bool {
	return v.Op == w.Op && v.Column == w.Column && v.Fold == w.Fold && slices.Equal(v.Casts, w.Casts)
}

// describeParams fills in a plan's parameters, unless all go as they are.
func (a *analyser) describeParams(into *plan.Plan) {
	if !slices.ContainsFunc(a.params, func(p parameter) bool { return p.sent.Op != plan.Pass }) {
		return
	}
	into.ParamTypes = make([]uint32, len(a.params))
	for i, p := range a.params {
		into.Params = append(into.Params, p.sent)
		switch {
		case p.sent.Op == plan.Pass:
		case p.array:
			into.ParamTypes[i] = p.typ.ArrayOID()
		default:
			into.ParamTypes[i] = p.typ.OID
		}
	}
	into.Params = append(into.Params, a.extra...)
}
