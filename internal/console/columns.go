package console

import (
	"context"
	"maps"
	"net/http"
	"slices"
	"time"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/keyring"
)

const keysTimeout = 5 * time.Second

type columnsPage struct {
	Columns []*columnState
	KeysErr error
}

type columnState struct {
	*config.Column
	Sealed, Pending int64 // relations
	Drift           string
	Access          []access
	Keys            []keyring.KeyStatus
}

// access lists the roles that have one grant.
type access struct {
	Grant string
	Roles []*config.Role
}

func (c *Console) columns(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), keysTimeout)
	defer cancel()
	keys, err := c.options.Keys(ctx)
	page, cfg, cat := columnsPage{KeysErr: err}, c.options.Config(), c.options.Catalog()
	for _, entry := range cfg.Columns {
		state := &columnState{Column: entry, Access: accessTo(cfg, entry)}
		state.inspect(cfg, cat)
		for _, k := range keys {
			if k.Column == entry.Name {
				state.Keys = append(state.Keys, k)
			}
		}
		page.Columns = append(page.Columns, state)
	}
	render(w, http.StatusOK, "columns", frame{Title: "Columns and keys", Tab: "/columns"}, page)
}

func (s *columnState) inspect(cfg *config.File, cat *catalog.Catalog) {
	for _, r := range cat.Relations[s.Table] {
		switch column := r.Column(s.Column.Column); {
		case column == nil || r.Entry(cfg, column) != s.Column:
		case r.Drift != "":
			s.Drift = r.Drift
		case column.Sealed == nil:
			s.Pending++
		default:
			s.Sealed++
		}
	}
}

func accessTo(cfg *config.File, entry *config.Column) []access {
	grants := []config.Grants{config.GrantReveal, config.GrantMask, config.GrantSearch, config.GrantWrite}
	list := []access{{Grant: "reveal"}, {Grant: "mask"}, {Grant: "search"}, {Grant: "write"}}
	for _, name := range slices.Sorted(maps.Keys(cfg.Roles)) {
		role := cfg.Roles[name]
		held := role.Grants[entry.Owner.Name]
		if held&config.GrantReveal != 0 {
			held &^= config.GrantMask | config.GrantSearch // implied
		}
		for i, grant := range grants {
			if held&grant != 0 {
				list[i].Roles = append(list[i].Roles, role)
			}
		}
	}
	return slices.DeleteFunc(list, func(a access) bool { return len(a.Roles) == 0 })
}
