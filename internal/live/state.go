package live

import (
	"maps"
	"sync/atomic"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/keyring"
)

// State is the map, catalog and keys of one moment. It never changes. A
// statement is planned and its values sealed under a single State, so a hash
// always matches the member that the SQL compares.
type State struct {
	Generation uint64
	Config     *config.File
	Catalog    *catalog.Catalog
	Keys       *keyring.View
	Pending    []catalog.Pending

	Drift     map[string]string // findings, by qualified relation name
	Switching map[string]bool   // by unqualified relation name

	// Switched has the generation at which a relation last stopped switching.
	Switched map[string]uint64

	replaced chan struct{}
	inFlight atomic.Int64
}

// Replaced is closed once there is a newer State.
func (s *State) Replaced() <-chan struct{} { return s.replaced }

// Enter counts a statement on a converting table that is planned under s and not yet answered.
func (s *State) Enter() { s.inFlight.Add(1) }

// Leave undoes Enter.
func (s *State) Leave() { s.inFlight.Add(-1) }

// Migrating reports whether apply is converting a column.
func (s *State) Migrating() bool { return len(s.Pending) > 0 }

// follow completes a State as the successor of old.
func (s *State) follow(old *State) {
	s.Generation = old.Generation + 1
	s.replaced = make(chan struct{})
	s.Drift, s.Switching = map[string]string{}, map[string]bool{}
	for name, relations := range s.Catalog.Relations {
		for _, relation := range relations {
			if relation.Drift != "" {
				s.Drift[relation.Schema+"."+name] = relation.Drift
			}
			if relation.Switching {
				s.Switching[name] = true
			}
		}
	}
	s.Switched = map[string]uint64{}
	maps.Copy(s.Switched, old.Switched)
	for name := range old.Switching {
		if !s.Switching[name] {
			s.Switched[name] = s.Generation
		}
	}
}
