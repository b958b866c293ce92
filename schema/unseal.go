package schema

import (
	"context"
	"fmt"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
)

// PlanUnseal works out how to turn columns back into plaintext. They need not
// be in the map. Columns that a view joins can only be unsealed together.
func (d *Database) PlanUnseal(ctx context.Context, names ...string) (*Plan, error) {
	p, err := d.newPlanner(ctx)
	if err != nil {
		return nil, err
	}
	p.plan.unseals = true
	planned := map[*catalog.Column]bool{}
	for _, name := range names {
		parts, err := config.SplitName(name)
		if len(parts) == 2 {
			parts = append([]string{"public"}, parts...)
		}
		if err != nil || len(parts) != 3 {
			return nil, fmt.Errorf("%q is no column; write table.column, schema.table.column or *.table.column", name)
		}
		found := false
		for _, r := range p.cat.Relations[parts[1]] {
			col := r.Column(parts[2])
			if col == nil || col.Sealed == nil || col.Array || parts[0] != "*" && parts[0] != r.Schema || !p.ownsColumn(r, col) {
				continue
			}
			if !planned[col] {
				p.planUnseal(r, col)
			}
			found, planned[col] = true, true
		}
		if !found {
			return nil, fmt.Errorf("no table has a sealed column %s; for a view or a partition, name the table that it takes the column from", name)
		}
	}
	steps, err := p.splitSeals(ctx)
	if err == nil {
		err = p.addSteps(ctx, steps)
	}
	return p.finish(), err
}

func (p *planner) planUnseal(r *catalog.Relation, col *catalog.Column) {
	name := config.JoinName(r.Schema, r.Name, col.Name)
	from := p.storedAs(name, col.Sealed)
	if from == nil {
		return
	}
	p.seals.convert(r, &conversion{action: actionUnseal, column: col, name: col.Name, from: from})
	if from.Normalize != "" {
		p.warn("%s will compare exactly again, without normalize: %s", name, from.Normalize)
	}
	if entry := r.Entry(p.cfg, col); entry != nil {
		p.warn("%s:%d still lists %s: remove the entry first, or proxies will refuse the table once it is plain", p.cfg.Path, entry.Line, entry.Name)
	}
}
