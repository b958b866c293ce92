package catalog

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"pgseal/internal/config"
)

// Querier is a connection, a pool or a transaction.
type Querier interface {
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
	QueryRow(ctx context.Context, sql string, args ...any) pgx.Row
}

// Load reads the shared catalog. Read pending first: apply removes its
// markers after it commits, so in that order no finished step is missed.
func Load(ctx context.Context, q Querier, cfg *config.File, pending []Pending) (*Catalog, error) {
	var result []byte
	if err := q.QueryRow(ctx, sharedQuery).Scan(&result); err != nil {
		return nil, fmt.Errorf("reading the catalog: %w", err)
	}
	return decode(result, false, cfg, pending)
}

// FromSession builds a session catalog from the result of SessionQuery. A
// name that concerns the shared catalog, which may be nil, concerns this one too.
func FromSession(result []byte, shared *Catalog, cfg *config.File, pending []Pending) (*Catalog, error) {
	c, err := decode(result, true, cfg, pending)
	if err == nil && shared != nil {
		c.inherited = shared.concerns
	}
	return c, err
}

// Fingerprint returns a text that changes with any DDL on lasting objects.
func Fingerprint(ctx context.Context, q Querier) (string, error) {
	var fingerprint string
	if err := q.QueryRow(ctx, fingerprintQuery).Scan(&fingerprint); err != nil {
		return "", fmt.Errorf("checking the catalog for changes: %w", err)
	}
	return fingerprint, nil
}

// document and the types below it mirror the JSON of catalogTemplate.
type document struct {
	Version   int
	Current   string
	Types     []typeRow
	Holders   map[uint32]string
	Relations []relationRow
	Functions []functionRow
}

type typeRow struct {
	OID, Array    uint32
	Name, Comment string
	Columns       []columnRow
}

type columnRow struct {
	Name               string
	Number             int16
	Type               uint32
	Typmod             int32
	NotNull, Generated bool
}

type relationRow struct {
	OID, RowType                 uint32
	Schema, Name, Kind           string
	Temporary, Visible, Children bool
	Columns                      []columnRow
	Indexes                      []indexRow
}

type indexRow struct {
	Name, Comment, Expressions                             string
	Unique, Primary, Immediate, Valid, Partial, Constraint bool
	Keys                                                   []int16 // 0 for an expression; INCLUDE columns follow the first Count
	Count                                                  uint
}

type functionRow struct {
	OID, Result                  uint32
	Schema, Name, Kind, Language string
	Visible, Variadic, Volatile  bool
	Defaults                     int
	Types                        []uint32
	Modes, Names                 []string
	Columns                      []columnRow
}

func decode(result []byte, session bool, cfg *config.File, pending []Pending) (*Catalog, error) {
	var doc document
	text, err := hex.AppendDecode(nil, result)
	if err == nil {
		err = json.Unmarshal(text, &doc)
	}
	if err != nil {
		return nil, fmt.Errorf("the server's description of its catalog is malformed: %w", err)
	}
	c := &Catalog{
		Session: session, CurrentSchema: doc.Current, ServerVersion: doc.Version,
		Relations: map[string][]*Relation{}, Functions: map[string][]*Function{}, Indexes: map[string][]*Index{},
		Types: map[uint32]*SealedType{}, Holders: map[uint32]string{},
	}
	for _, row := range doc.Types {
		t := &SealedType{Name: row.Name, OID: row.OID, ArrayOID: row.Array, Recorded: parseSettings(row.Comment), Malformed: !row.wellFormed()}
		c.Types[t.OID], c.Types[t.ArrayOID] = t, t
	}
	for oid, name := range doc.Holders {
		if c.Types[oid] == nil {
			c.Holders[oid] = name
		}
	}
	for _, row := range doc.Relations {
		c.addRelation(row)
	}
	for _, row := range doc.Functions {
		c.Functions[row.Name] = append(c.Functions[row.Name], c.function(row))
	}
	c.Check(cfg, pending)

	digest := sha256.New()
	digest.Write(fmt.Appendf(text, "%#v", pending))
	for _, entry := range cfg.Columns {
		digest.Write([]byte(entry.Name + SettingsOf(entry).Comment()))
	}
	c.Digest = [16]byte(digest.Sum(nil))
	return c, nil
}

// members are those of the stored format, in order.
var members = []columnRow{
	{Name: "encrypted", Number: 1, Type: pgtype.ByteaOID, Typmod: -1},
	{Name: "hash", Number: 2, Type: pgtype.ByteaOID, Typmod: -1},
	{Name: "next_hash", Number: 3, Type: pgtype.ByteaOID, Typmod: -1},
	{Name: "last4", Number: 4, Type: pgtype.TextOID, Typmod: -1},
}

func (t typeRow) wellFormed() bool { return slices.Equal(t.Columns, members) }

func (c *Catalog) column(row columnRow) *Column {
	col := &Column{Name: row.Name, Number: row.Number, TypeOID: row.Type, Typmod: row.Typmod, NotNull: row.NotNull, Generated: row.Generated}
	col.Sealed = c.Types[row.Type]
	col.Array = col.Sealed != nil && col.Sealed.ArrayOID == row.Type
	_, col.Holder = c.Holders[row.Type]
	return col
}

func (c *Catalog) addRelation(row relationRow) {
	r := &Relation{
		OID: row.OID, RowType: row.RowType, Schema: row.Schema, Name: row.Name, Kind: firstByte(row.Kind),
		Temporary: row.Temporary, Visible: row.Visible, HasChildren: row.Children,
	}
	for _, col := range row.Columns {
		r.Columns = append(r.Columns, c.column(col))
	}
	sealed := slices.ContainsFunc(r.Columns, (*Column).protected)
	for _, index := range row.Indexes {
		index.Keys = index.Keys[:min(index.Count, uint(len(index.Keys)))]
		r.addKey(index)
		if sealed {
			r.Indexes = append(r.Indexes, r.index(index))
			c.Indexes[index.Name] = append(c.Indexes[index.Name], r.Indexes[len(r.Indexes)-1])
		}
	}
	c.Relations[r.Name] = append(c.Relations[r.Name], r)
}

func firstByte(s string) byte { return (s + "?")[0] }

func (r *Relation) numbered(number int16) *Column {
	if i := slices.IndexFunc(r.Columns, func(c *Column) bool { return c.Number == number }); i >= 0 {
		return r.Columns[i]
	}
	return nil
}

// addKey records an index that proves rows distinct. A deferrable one does not, within a transaction.
func (r *Relation) addKey(index indexRow) {
	if !index.Unique || !index.Valid || index.Partial {
		return
	}
	var key []string
	for _, number := range index.Keys {
		col := r.numbered(number)
		if col == nil || !col.NotNull || col.protected() {
			return
		}
		key = append(key, col.Name)
	}
	at := len(r.Keys)
	if index.Primary {
		r.PrimaryKey, at = key, 0
	}
	if index.Immediate {
		r.Keys = slices.Insert(r.Keys, at, key)
	}
}

var memberSelect = regexp.MustCompile(`^\{FIELDSELECT :arg \{VAR :varno 1 :varattno (\d+) [^{}]*\} :fieldnum ([23]) `)

func (r *Relation) index(row indexRow) *Index {
	mark, _, _ := strings.Cut(row.Comment, "\n")
	index := &Index{Schema: r.Schema, Name: row.Name, Table: r, Unique: row.Unique, Partial: row.Partial, Invalid: !row.Valid}
	index.Primary = row.Primary || row.Unique && mark == PrimaryComment
	index.Constraint = row.Constraint || index.Primary || row.Unique && mark == UniqueComment
	expressions := splitNodes(row.Expressions)
	for _, number := range row.Keys {
		var key IndexKey
		if col := r.numbered(number); col != nil {
			key.Column = col.Name
		} else if number == 0 && len(expressions) > 0 {
			key, expressions = r.blindKey(expressions[0]), expressions[1:]
		}
		index.Keys = append(index.Keys, key)
	}
	return index
}

// blindKey recognises (column).hash and (column).next_hash in the server's node tree form.
func (r *Relation) blindKey(expression string) IndexKey {
	m := memberSelect.FindStringSubmatch(expression)
	if m == nil {
		return IndexKey{}
	}
	number, err := strconv.ParseInt(m[1], 10, 16)
	col := r.numbered(int16(number))
	if err != nil || col == nil || col.Sealed == nil {
		return IndexKey{}
	}
	return IndexKey{Column: col.Name, Member: members[m[2][0]-'1'].Name}
}

// splitNodes returns the outermost {nodes} of a list.
func splitNodes(list string) []string {
	var nodes []string
	depth, start := 0, 0
	for i := 0; i < len(list); i++ {
		switch list[i] {
		case '\\':
			i++
		case '{':
			if depth++; depth == 1 {
				start = i
			}
		case '}':
			if depth--; depth == 0 {
				nodes = append(nodes, list[start:i+1])
			}
		}
	}
	return nodes
}

func (c *Catalog) function(row functionRow) *Function {
	f := &Function{
		OID: row.OID, Schema: row.Schema, Name: row.Name, Kind: firstByte(row.Kind), Language: row.Language,
		Visible: row.Visible, Variadic: row.Variadic, Volatile: row.Volatile, Defaults: row.Defaults,
		Result: c.column(columnRow{Type: row.Result, Typmod: -1}),
	}
	for i, oid := range row.Types {
		param, mode := columnRow{Number: int16(i + 1), Type: oid, Typmod: -1}, "i"
		if i < len(row.Names) {
			param.Name = row.Names[i]
		}
		if i < len(row.Modes) {
			mode = row.Modes[i]
		}
		if mode != "o" && mode != "t" {
			f.Args = append(f.Args, c.column(param))
		}
		if mode != "i" && mode != "v" {
			f.Columns = append(f.Columns, c.column(param))
		}
	}
	// A composite result is spread into its members, even that of a lone
	// output parameter. A sealed value is one value, whatever the server thinks.
	if len(row.Columns) > 0 && f.Result.Sealed == nil {
		f.Columns = nil
		for _, col := range row.Columns {
			f.Columns = append(f.Columns, c.column(col))
		}
	}
	return f
}
