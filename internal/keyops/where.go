package keyops

import (
	"errors"
	"fmt"
	"strconv"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/keyring"
	"pgseal/internal/lexer"
	"pgseal/internal/sqltype"
)

// condition turns the text of --where into SQL that holds no protected value.
// It allows by list, and its errors repeat nothing of the text but names.
type condition struct {
	table    *catalog.Relation
	cfg      *config.File
	view     *keyring.View
	searched map[string]bool // the sealed columns that it looks up
	redacted string
}

const selectWhere = "SELECT WHERE "

var errNotCondition = errors.New(`--where must be one SQL condition, such as "id = 42"`)

func (c *condition) translate(text string) (string, error) {
	var l lexer.Lexer
	statements := l.Scan([]byte(selectWhere+text), true)
	if len(statements) != 1 {
		return "", errNotCondition
	}
	if err := statements[0].CheckDepth(); err != nil {
		return "", err
	}
	c.redacted = statements[0].Redacted()
	tree, err := pg.Parse(selectWhere + text)
	if err != nil || len(tree.Stmts) != 1 {
		return "", errNotCondition
	}
	query := tree.Stmts[0].Stmt.GetSelectStmt()
	where := query.GetWhereClause()
	if !proto.Equal(query, &pg.SelectStmt{WhereClause: where, LimitOption: pg.LimitOption_LIMIT_OPTION_DEFAULT, Op: pg.SetOperation_SETOP_NONE}) {
		return "", errNotCondition
	}
	if err := c.rewrite(where); err != nil {
		return "", err
	}
	sql, err := pg.Deparse(tree)
	if err != nil || len(sql) <= len(selectWhere) {
		return "", errNotCondition
	}
	return "(" + sql[len(selectWhere):] + ")", nil
}

func (c *condition) rewrite(node *pg.Node) error {
	if logic := node.GetBoolExpr(); logic != nil {
		for _, arg := range logic.Args {
			if err := c.rewrite(arg); err != nil {
				return err
			}
		}
		return nil
	}
	if test := node.GetNullTest(); test != nil && c.column(test.Arg.GetColumnRef()) != nil {
		return nil
	}
	if e := node.GetAExpr(); e != nil && len(e.Name) == 1 && e.Name[0].GetString_().GetSval() == "=" &&
		(e.Kind == pg.A_Expr_Kind_AEXPR_OP || e.Kind == pg.A_Expr_Kind_AEXPR_IN) {
		if e.Kind == pg.A_Expr_Kind_AEXPR_OP && e.Lexpr.GetAConst() != nil {
			e.Lexpr, e.Rexpr = e.Rexpr, e.Lexpr
		}
		if column := c.column(e.Lexpr.GetColumnRef()); column != nil && column.Sealed != nil && !column.Array {
			return c.lookUp(e, column)
		}
	}
	return c.checkPlain(node.ProtoReflect())
}

// column resolves a bare name, or one after the table's.
func (c *condition) column(ref *pg.ColumnRef) *catalog.Column {
	fields := ref.GetFields()
	if len(fields) == 2 && fields[0].GetString_().GetSval() == c.table.Name {
		fields = fields[1:]
	}
	for _, column := range c.table.Columns {
		if len(fields) == 1 && column.Name == fields[0].GetString_().GetSval() {
			return column
		}
	}
	return nil
}

func (c *condition) lookUp(e *pg.A_Expr, column *catalog.Column) error {
	entry := column.Sealed.Entry
	if entry == nil || !entry.Search {
		return fmt.Errorf("--where cannot use %s, which is sealed without `search: true`", column.Name)
	}
	keys, err := c.view.Column(entry)
	if err != nil {
		return err
	}
	values := []*pg.Node{e.Rexpr}
	if list := e.Rexpr.GetList(); list != nil {
		values = list.Items
	}
	for _, node := range values {
		text, ok := constant(node.GetAConst(), entry.Type)
		if !ok {
			return fmt.Errorf("--where can compare the sealed column %s only with constants in quotes", column.Name)
		}
		value, err := entry.Type.FromText([]byte(text), sqltype.Settings{})
		if err != nil {
			return fmt.Errorf("--where, on %s: %w", column.Name, err)
		}
		hash, err := keys.Hash(nil, value)
		if err != nil {
			return err
		}
		node.Node = pg.MakeAConstStrNode(fmt.Sprintf(`\x%x`, hash), 0).Node
	}
	e.Lexpr = &pg.Node{Node: &pg.Node_AIndirection{AIndirection: &pg.A_Indirection{
		Arg: e.Lexpr, Indirection: []*pg.Node{pg.MakeStrNode(c.view.Member(entry))},
	}}}
	c.searched[column.Name] = true
	return nil
}

// constant takes no number for text: the parser would have dropped its leading zeros.
func constant(c *pg.A_Const, t sqltype.Type) (string, bool) {
	switch {
	case c.GetSval() != nil:
		return c.GetSval().Sval, true
	case t.IsText():
	case c.GetIval() != nil:
		return strconv.Itoa(int(c.GetIval().Ival)), true
	case c.GetFval() != nil:
		return c.GetFval().Fval, true
	}
	return "", false
}

// checkPlain admits an expression on the table's plain columns. A misspelt name
// is refused here, because the server would log the value beside it.
func (c *condition) checkPlain(m protoreflect.Message) (err error) {
	switch node := m.Interface().(type) {
	case *pg.SubLink, *pg.ParamRef:
		return errors.New("--where cannot hold a subquery or a parameter")
	case *pg.ColumnRef:
		column := c.column(node)
		if column == nil {
			return fmt.Errorf("--where names something that is not a column of %s; text goes in single quotes", c.table.Name)
		}
		if column.Sealed != nil || column.Holder || c.table.Entry(c.cfg, column) != nil {
			return fmt.Errorf("--where can use the sealed column %s only with =, IN and IS NULL", column.Name)
		}
	}
	m.Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		switch {
		case field.Message() == nil:
		case field.IsList():
			for i := 0; i < value.List().Len() && err == nil; i++ {
				err = c.checkPlain(value.List().Get(i).Message())
			}
		default:
			err = c.checkPlain(value.Message())
		}
		return err == nil
	})
	return err
}
