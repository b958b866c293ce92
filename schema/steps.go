package schema

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
)

// splitSeals gives each table a step of its own, so that few are locked at
// once. Tables stay together where a view or a same_as join would break if
// only one of them had changed.
func (p *planner) splitSeals(ctx context.Context) ([]*Step, error) {
	var steps []*Step
	ties := map[*Step][]string{}
	for _, t := range p.seals.tables {
		own, err := p.ties(ctx, t)
		if err != nil {
			return nil, err
		}
		step := newStep()
		steps = slices.DeleteFunc(steps, func(other *Step) bool {
			tied := slices.ContainsFunc(ties[other], func(tie string) bool { return slices.Contains(own, tie) })
			if tied {
				step.tables = append(step.tables, other.tables...)
				ties[step] = append(ties[step], ties[other]...)
			}
			return tied
		})
		step.tables, ties[step] = append(step.tables, t), append(ties[step], own...)
		steps = append(steps, step)
	}
	return steps, nil
}

// ties returns a key for each thing that a table may share with another.
func (p *planner) ties(ctx context.Context, t *table) ([]string, error) {
	if err := t.loadFamily(ctx, p.pool); err != nil {
		return nil, err
	}
	views, err := dependentViews(ctx, p.pool, []*table{t})
	var ties []string
	for _, v := range views {
		ties = append(ties, fmt.Sprint("view ", v.OID))
	}
	for _, c := range t.conversions {
		switch {
		case c.to == nil:
			ties = append(ties, "entry "+c.from.Name+" in "+t.Schema)
		case c.to.Schema == "*":
			ties = append(ties, "entry "+c.to.Name+" in "+t.Schema)
		default:
			ties = append(ties, "entry "+c.to.Name)
		}
	}
	return ties, err
}

func (p *planner) addSteps(ctx context.Context, steps []*Step) error {
	for _, step := range steps {
		if len(step.tables)+len(step.Changes)+len(step.retypes) == 0 {
			continue
		}
		if err := p.describe(ctx, step); err != nil {
			return err
		}
		p.plan.Steps = append(p.plan.Steps, step)
	}
	return nil
}

// describe fills in what a step affects, and tries as much of it as can be tried without a change.
func (p *planner) describe(ctx context.Context, step *Step) error {
	s, err := p.survey(ctx, p.pool, step)
	if err != nil {
		return err
	}
	p.blockers, p.warnings = appendNew(p.blockers, s.blockers...), appendNew(p.warnings, s.warnings...)
	for _, t := range step.tables {
		if err := t.count(ctx, p.pool); err != nil {
			return err
		}
		for _, c := range t.conversions {
			step.Changes = append(step.Changes, Change{c.action, config.JoinName(t.Schema, t.Name, c.name), c.detail(), t.rows})
			for _, m := range t.family {
				p.future.set(m.OID, c.column.Name, c.outcome())
			}
		}
		for _, m := range t.family {
			step.Locks = append(step.Locks, m.label())
		}
	}
	for _, v := range s.views {
		step.Locks = append(step.Locks, label(v.Schema, v.Name))
	}
	for _, def := range s.definitions {
		if def.create != "" {
			step.Rebuilds = append(step.Rebuilds, def.object)
		}
		if err := p.rehearse(ctx, def); err != nil {
			return err
		}
	}
	for _, t := range step.tables {
		if t.readable() {
			if err := p.probe(ctx, t, s.uniques); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *conversion) detail() string {
	switch c.action {
	case actionUnseal:
		return "to plaintext " + c.from.Type.String()
	case actionAdopt:
		return "from " + strings.Join(append([]string{c.column.Name}, c.absorbs...), ", ")
	case actionReseal:
		if recorded := c.column.Sealed.Recorded; recorded != nil {
			return strings.Join(recorded.Changes(catalog.SettingsOf(c.to)), ", ")
		}
		return "the recorded settings were lost"
	}
	detail := c.to.Type.String()
	if c.to.Search {
		detail += ", with a blind index"
	}
	if c.to.Normalize != "" {
		detail += ", normalize: " + string(c.to.Normalize)
	}
	return detail
}
