package schema

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"pgseal/internal/config"
	"pgseal/internal/guard"
)

// survey is everything that stands on a step's columns. It is taken for the
// plan, and again under the lock.
type survey struct {
	findings
	cfg     *config.File
	session session
	step    *Step

	views       []view
	definitions []*definition // in the order to make them
	uniques     []uniqueIndex
	seen        map[string]bool
}

func (d *Database) survey(ctx context.Context, session session, step *Step) (*survey, error) {
	s := &survey{cfg: d.cfg, session: session, step: step, seen: map[string]bool{}}
	for _, t := range step.tables {
		if err := t.loadFamily(ctx, session); err != nil {
			return nil, err
		}
	}
	var err error
	if s.views, err = dependentViews(ctx, session, step.tables); err != nil {
		return nil, err
	}
	for _, t := range step.tables {
		if err := s.addTable(ctx, t); err != nil {
			return nil, fmt.Errorf("examining %s: %w", t.label(), err)
		}
	}
	for _, v := range s.views {
		if err := s.addView(ctx, v); err != nil {
			return nil, fmt.Errorf("examining %s: %w", label(v.Schema, v.Name), err)
		}
	}
	for _, change := range step.retypes {
		if change.rewrites {
			if err := s.checkHolders(ctx, change); err != nil {
				return nil, err
			}
		}
	}
	return s, nil
}

func (s *survey) addTable(ctx context.Context, t *table) error {
	for _, m := range t.family {
		switch {
		case m.Kind == "f":
			s.block(m.label(), "it is a foreign table under "+t.label(), "Detach it: its rows cannot be rewritten from here.")
		case !m.Owned || !m.Readable:
			s.block(m.label(), "this login does not own it", "Pass --database with its owner, or a member of that role.")
		case m.Hidden && m.Kind == "r":
			s.warn("%s forces row-level security on this login, so each batch locks it briefly to see every row, "+
				"and the plan could not look at its values; a login with BYPASSRLS avoids both", m.label())
		}
	}
	for _, c := range t.conversions {
		if err := s.checkColumn(ctx, t, c); err != nil {
			return err
		}
		if err := s.addDependents(ctx, t.oids(), c); err != nil {
			return err
		}
		if c.action == actionSeal || c.action == actionAdopt {
			if err := s.checkRoutines(ctx, t, c); err != nil {
				return err
			}
		}
	}
	return s.checkTable(ctx, t)
}

func (s *survey) checkColumn(ctx context.Context, t *table, c *conversion) error {
	var same, partitionKey, inexact bool
	err := s.session.QueryRow(ctx, `
		SELECT coalesce(bool_or(a.attrelid = $2 AND a.attnum = $4 AND a.atttypid = $5 AND a.atttypmod = $6), false),
			coalesce(bool_or(EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = a.attrelid AND objsubid = a.attnum
				AND refclassid = classid AND refobjid = objid AND deptype = 'i')), false),
			coalesce(bool_or(NOT o.collisdeterministic), false)
		FROM pg_attribute a LEFT JOIN pg_collation o ON o.oid = a.attcollation WHERE a.attrelid = ANY ($1) AND a.attname = $3`,
		t.oids(), t.OID, c.column.Name, c.column.Number, c.column.TypeOID, c.column.Typmod).Scan(&same, &partitionKey, &inexact)
	name := config.JoinName(t.Schema, t.Name, c.column.Name)
	switch {
	case err != nil:
		return err
	case !same:
		s.block(name, "it was altered meanwhile", "Run the command again.")
	case partitionKey:
		s.block(name, "it is part of a partition key, which the server must be able to read", "Partition the table by another column.")
	case inexact:
		s.block(name, "its collation is not deterministic, and a blind index compares exactly",
			"Give it an ordinary collation, and use `normalize: lowercase` to ignore case.")
	}
	return nil
}

func (s *survey) viewOIDs() []uint32 {
	oids := []uint32{}
	for _, v := range s.views {
		oids = append(oids, v.OID)
	}
	return oids
}

func (s *survey) checkTable(ctx context.Context, t *table) error {
	found, err := queryAll[struct{ Kind, Name string }](ctx, s.session, `
		SELECT 'rows', format('%s.%I', a.attrelid::regclass, a.attname)
		FROM pg_type t JOIN pg_attribute a ON a.atttypid IN (t.oid, t.typarray) JOIN pg_class c ON c.oid = a.attrelid
		WHERE t.typrelid = ANY ($1) AND c.relkind IN ('r', 'p', 'm') AND c.oid <> ALL ($2)
		UNION SELECT 'typed', reloftype::regtype::text FROM pg_class WHERE oid = ANY ($1) AND reloftype <> 0
		UNION SELECT 'published', pubname::text FROM pg_publication_tables WHERE format('%I.%I', schemaname, tablename) = ANY (
			SELECT oid::regclass::text FROM pg_class WHERE oid = ANY ($1))
		UNION SELECT 'triggers', '' FROM pg_trigger WHERE tgrelid = ANY ($1) AND NOT tgisinternal
		ORDER BY 1, 2`, t.oids(), s.viewOIDs())
	for _, f := range found {
		switch f.Kind {
		case "rows":
			s.block(f.Name, "it stores whole rows of "+t.label()+", which PostgreSQL then cannot alter", "Drop the column, or spread it into columns that the map covers.")
		case "typed":
			s.block(t.label(), "it takes its columns from the type "+f.Name, "Run ALTER TABLE "+t.sql()+" NOT OF.")
		case "published":
			s.warn("%s is in the publication %s: subscribers do not see this change, and need their tables altered and copied again", t.label(), f.Name)
		default:
			s.warn("the triggers of %s do not fire for this work; afterwards they see the column in its new form", t.label())
		}
	}
	return err
}

// checkRoutines looks for bodies that the server keeps as text, and so records no dependency for.
func (s *survey) checkRoutines(ctx context.Context, t *table, c *conversion) error {
	relations := []string{}
	for _, m := range t.family {
		relations = append(relations, m.Name)
	}
	for _, v := range s.views {
		relations = append(relations, v.Name)
	}
	routines, err := queryAll[struct{ Schema, Name string }](ctx, s.session, `
		SELECT n.nspname, p.proname FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace
		WHERE p.oid >= 16384 AND n.nspname <> 'pgseal' AND p.prosrc ~* $2
			AND (p.prosrc ~* $3 OR p.oid IN (SELECT tgfoid FROM pg_trigger WHERE tgrelid = ANY ($1))
				OR p.proargtypes::oid[] && ARRAY(SELECT reltype FROM pg_class WHERE oid = ANY ($1)))
			AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_proc'::regclass AND objid = p.oid AND deptype = 'e')
		UNION
		SELECT n.nspname, p.proname FROM pg_trigger g JOIN pg_proc p ON p.oid = g.tgfoid JOIN pg_namespace n ON n.oid = p.pronamespace
		WHERE g.tgrelid = ANY ($1) AND replace(encode(g.tgargs, 'escape'), '\000', ' ') ~* $2
		ORDER BY 1, 2`, t.oids(), anyWord(append([]string{c.column.Name}, c.absorbs...)), anyWord(relations))
	rules := guard.New(s.cfg)
	for _, r := range routines {
		if name := label(r.Schema, r.Name); !rules.AllowsRoutine(r.Schema, r.Name) {
			s.block("routine "+name, fmt.Sprintf("it names %s, and would get ciphertext there", config.JoinName(t.Schema, t.Name, c.column.Name)),
				fmt.Sprintf("Drop it and make it again through pgseal afterwards or, if it only copies the value, add %s to guard.allow_routines.", name))
		}
	}
	return err
}

func anyWord(words []string) string {
	quoted := slices.Clone(words)
	for i, word := range words {
		quoted[i] = regexp.QuoteMeta(word)
	}
	return `(^|\W)(` + strings.Join(quoted, "|") + `)(\W|$)`
}

// checkHolders finds stored values of a type that the step would leave under the old settings.
func (s *survey) checkHolders(ctx context.Context, change retype) error {
	converted := []uint32{}
	for _, t := range s.step.tables {
		converted = append(converted, t.oids()...)
	}
	missed, err := queryColumn[string](ctx, s.session, `
		WITH RECURSIVE holder(oid) AS (
			SELECT $1::oid
			UNION
			SELECT CASE WHEN d.classid = 'pg_type'::regclass THEN d.objid ELSE (SELECT reltype FROM pg_class WHERE oid = d.objid) END
			FROM holder JOIN pg_depend d ON d.refclassid = 'pg_type'::regclass AND d.refobjid = holder.oid
			WHERE d.classid = 'pg_type'::regclass OR d.classid = 'pg_class'::regclass AND d.objsubid > 0)
		SELECT format('%s.%I', c.oid::regclass, a.attname)
		FROM holder JOIN pg_attribute a ON a.atttypid = holder.oid JOIN pg_class c ON c.oid = a.attrelid
		WHERE c.relkind IN ('r', 'm', 'f') AND c.oid <> ALL ($3) AND NOT (a.atttypid = $1 AND c.oid = ANY ($2)) ORDER BY 1`,
		change.oid, converted, s.viewOIDs())
	for _, column := range missed {
		s.block(column, "it holds values of "+change.entry.Name+" that cannot be sealed again: in an array, a row, or a relation that is temporary, foreign or new",
			"Drop it or end the session that has it, and run the command again.")
	}
	return err
}
