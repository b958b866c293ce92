package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"pgseal/internal/access"
	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/keyring"
	"pgseal/internal/lexer"
	"pgseal/internal/pgerr"
	"pgseal/internal/plan"
	"pgseal/rewrite"
)

func explainCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "explain --role ROLE SQL",
		Short: "Show the rewrite or the refusal of SQL without running it",
		Long: `Show the rewrite or the refusal of SQL without running it.

Names are resolved on the database's default search path, and the role's
conditions are taken as met. The exit status is 1 if a statement is refused.`,
		Example: `  pgseal explain --role app "SELECT name FROM customers WHERE ssn = \$1"`,
		Args:    cobra.ExactArgs(1),
		RunE:    explain,
	}
	cmd.Flags().String("role", "", "the login role that would send the SQL")
	cmd.Flags().Bool("purpose", false, "as if the role had set pgseal.purpose")
	_ = cmd.MarkFlagRequired("role")
	addJSONFlag(cmd)
	return cmd
}

// explanation is what would become of one statement.
type explanation struct {
	Outcome    string   `json:"outcome"` // untouched, rewritten or refused
	SQL        []string `json:"sql,omitempty"`
	Parameters []string `json:"parameters,omitempty"`
	Revealed   []string `json:"revealed,omitempty"`
	Masked     []string `json:"masked,omitempty"`
	Searched   []string `json:"searched,omitempty"`
	Written    []string `json:"written,omitempty"`
	SQLState   string   `json:"sqlstate,omitempty"`
	Rule       string   `json:"rule,omitempty"`
	Message    string   `json:"message,omitempty"`
	Hint       string   `json:"hint,omitempty"`
}

func explain(cmd *cobra.Command, args []string) error {
	return withDatabase(cmd, func(pool *pgxpool.Pool, cfg *config.File) error { return explainOn(cmd, pool, cfg, args[0]) })
}

func explainOn(cmd *cobra.Command, pool *pgxpool.Pool, cfg *config.File, sql string) error {
	e := &explainer{cfg: cfg, pool: pool, profile: access.Unconditional(cfg, flagValue(cmd, "role"), flagValue(cmd, "purpose") == "true")}
	if err := e.load(cmd.Context()); err != nil {
		return err
	}
	explanations, refused := []explanation{}, false
	for _, st := range new(lexer.Lexer).Scan([]byte(sql), true) {
		one, err := e.explain(cmd.Context(), &st)
		if err != nil {
			return err
		}
		explanations, refused = append(explanations, one), refused || one.Outcome == "refused"
	}
	if len(explanations) == 0 {
		return errors.New("the SQL holds no statement")
	}
	var err error
	if wantsJSON(cmd) {
		err = printJSON(cmd, explanations)
	} else {
		err = printExplanations(cmd.OutOrStdout(), explanations)
	}
	if err == nil && refused {
		return errors.New("the SQL would be refused")
	}
	return err
}

type explainer struct {
	cfg     *config.File
	pool    *pgxpool.Pool
	profile access.Profile

	keys     *keyring.View
	pending  []catalog.Pending
	shared   *catalog.Catalog
	prepared map[string]*plan.Plan
}

func (e *explainer) load(ctx context.Context) error {
	ring, err := keyring.Open(ctx, e.pool, e.cfg, keyring.Options{})
	if err != nil {
		return err
	}
	defer ring.Close()
	key, err := ring.Secret("migration")
	if err != nil {
		return err
	}
	if e.pending, err = catalog.LoadPending(ctx, e.pool, key); err != nil {
		return err
	}
	e.keys, e.prepared = ring.View(), map[string]*plan.Plan{}
	e.shared, err = catalog.Load(ctx, e.pool, e.cfg, e.pending)
	return err
}

func (e *explainer) explain(ctx context.Context, st *lexer.Statement) (explanation, error) {
	if !rewrite.Needed(st, e.shared) {
		return explanation{Outcome: "untouched"}, nil
	}
	own, err := e.resolve(ctx, st)
	if err != nil {
		return explanation{}, err
	}
	p, err := rewrite.Rewrite(rewrite.Request{
		Statement: st, Config: e.cfg, Catalog: own, Role: e.profile.Name, Grants: e.profile.Grants, Member: e.keys.Member,
		Prepared: func(name string) *plan.Plan { return e.prepared[name] }, Now: time.Now(),
	})
	if err != nil {
		refusal := e.profile.Explain(e.cfg, pgerr.From(err))
		return explanation{Outcome: "refused", SQLState: refusal.Code, Rule: refusal.Rule, Message: refusal.Message, Hint: refusal.Hint}, nil
	}
	if p.Prepare != nil {
		e.prepared[p.Prepare.Name] = p.Prepare.Plan
	}
	return e.describe(st, p), nil
}

// resolve reads the catalog of a statement's names, with the role in place of "$user" on the search path.
func (e *explainer) resolve(ctx context.Context, st *lexer.Statement) (*catalog.Catalog, error) {
	var described []byte
	var batch pgx.Batch
	batch.Queue(`SELECT set_config('search_path', replace(current_setting('search_path'), '"$user"', quote_ident($1)), true)`, e.profile.Name)
	batch.Queue(catalog.SessionQuery, rewrite.Names(st)).QueryRow(func(row pgx.Row) error { return row.Scan(&described) })
	if err := e.pool.SendBatch(ctx, &batch).Close(); err != nil {
		return nil, err
	}
	return catalog.FromSession(described, e.shared, e.cfg, e.pending)
}

func (e *explainer) describe(st *lexer.Statement, p *plan.Plan) explanation {
	x := explanation{Outcome: "rewritten"}
	if len(p.Parts)+len(p.Uses)+len(p.Before)+len(p.After) == 0 {
		return explanation{Outcome: "untouched"}
	}
	sql := st.Redacted()
	if len(p.Parts) > 0 {
		var text strings.Builder
		for _, part := range p.Parts {
			if text.WriteString(part.SQL); part.Value != nil {
				text.WriteString(describeValue(part.Value, "?"))
			}
		}
		sql = text.String()
	}
	x.SQL = append(append(append(x.SQL, p.Before...), sql), p.After...)
	for i, v := range p.Params {
		if v.Op != plan.Pass {
			x.Parameters = append(x.Parameters, fmt.Sprintf("$%d = %s", i+1, describeValue(&v, fmt.Sprintf("$%d", v.Param))))
		}
	}
	for _, use := range p.Uses {
		reveals := e.profile.Grants(use.Column)&config.GrantReveal != 0
		for list, applies := range map[*[]string]bool{
			&x.Revealed: use.Read && reveals, &x.Masked: use.Read && !reveals, &x.Searched: use.Search, &x.Written: use.Write,
		} {
			if applies {
				*list = append(*list, use.Column.Name)
			}
		}
	}
	return x
}

// describeValue names what is done to a value. It never shows the value.
func describeValue(v *plan.Value, source string) string {
	switch v.Op {
	case plan.Pass:
		return source
	case plan.Presence:
		return fmt.Sprintf("<whether %s is NULL>", source)
	case plan.Emptiness:
		return fmt.Sprintf("<whether %s is empty>", source)
	case plan.Token:
		return fmt.Sprintf("<a stand-in for %s>", source)
	case plan.IsMask:
		return fmt.Sprintf("<whether %s is the mask of %s>", source, v.Column.Name)
	case plan.Hash:
		return fmt.Sprintf("<%s hashed for %s>", source, v.Column.Name)
	}
	return fmt.Sprintf("<%s sealed for %s>", source, v.Column.Name)
}

func printExplanations(w io.Writer, explanations []explanation) error {
	var text strings.Builder
	line := func(label string, values ...string) {
		if joined := strings.Join(values, ", "); joined != "" {
			fmt.Fprintf(&text, "  %-10s %s\n", label, joined)
		}
	}
	for _, x := range explanations {
		fmt.Fprintln(&text, x.Outcome)
		for _, sql := range x.SQL {
			line("sql", sql)
		}
		for _, parameter := range x.Parameters {
			line("parameter", parameter)
		}
		line("reveals", x.Revealed...)
		line("masks", x.Masked...)
		line("searches", x.Searched...)
		line("writes", x.Written...)
		line("sqlstate", x.SQLState)
		line("rule", x.Rule)
		line("reason", x.Message)
		line("hint", x.Hint)
	}
	_, err := io.WriteString(w, text.String())
	return err
}
