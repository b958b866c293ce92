package rewrite

import (
	"pgseal/internal/config"
	"pgseal/internal/pgerr"
	"pgseal/internal/plan"
)

func (a *analyser) needRead(entry *config.Column) {
	a.use(entry).Read = true
	a.need(entry, config.GrantReveal|config.GrantMask, "reveal", "read")
}

func (a *analyser) needWrite(entry *config.Column) {
	a.use(entry).Write = true
	a.need(entry, config.GrantWrite, "write", "write")
}

func (a *analyser) needSearch(entry *config.Column) {
	if !entry.Search {
		a.fail(unsupported("sql.search", entry, "sealed column %s has no blind index, so its values cannot be compared", entry.Name).
			WithHint("Set search: true for %s in the column map. In DISTINCT or GROUP BY, listing the table's primary key also works.", entry.Name))
		return
	}
	a.use(entry).Search = true
	a.need(entry, config.GrantSearch, "search", "search")
}

// need denies the statement unless the role has one of the grants.
func (a *analyser) need(entry *config.Column, grants config.Grants, key, verb string) {
	if a.req.Grants(entry)&grants != 0 {
		return
	}
	a.fail(pgerr.Denied("grant."+key, "role %s may not %s sealed column %s", quoteName(a.req.Role), verb, entry.Name).
		WithColumn(entry.Name).WithHint("Add %s to roles.%s.%s in the column map.", entry.Name, a.req.Role, key))
}

// use returns the plan's record for an entry, valid until the next call.
func (a *analyser) use(entry *config.Column) *plan.Use {
	a.touched = true
	for i := range a.plan.Uses {
		if a.plan.Uses[i].Column == entry {
			return &a.plan.Uses[i]
		}
	}
	a.plan.Uses = append(a.plan.Uses, plan.Use{Column: entry})
	return &a.plan.Uses[len(a.plan.Uses)-1]
}

func (a *analyser) reveals(entry *config.Column) bool {
	return a.req.Grants(entry)&config.GrantReveal != 0
}

func (a *analyser) seesOnlyMasks(entry *config.Column) bool {
	return a.req.Grants(entry)&(config.GrantReveal|config.GrantMask) == config.GrantMask
}
