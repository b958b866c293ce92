package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/jackc/pgx/v5/pgtype"

	"pgseal/integration/internal/harness"
)

// typedColumns has a column of every type, with values divided by |. Some are invalid on purpose.
var typedColumns = []struct{ name, sqlType, values string }{
	{"c_text", "text", `hush-två ✓||hush-"q", \ {x}|NULL`},
	{"c_varchar", "varchar(8)", "hush-1|hush-1 |hush-123   |hush-1234"},
	{"c_char", "char(8)", "hush-1|hush-1 |hush-1234"},
	{"c_bytea", "bytea", `\x687573682d00ff5c|hush-\001||\xzz`},
	{"c_int2", "smallint", "-32768| 7 |32768"},
	{"c_int4", "integer", "2147483647|+7|1.5"},
	{"c_int8", "bigint", "876543210981|7|hush-1"},
	{"c_numeric", "numeric(12,2)", "76543210.5|76543210.555|7|NaN|-0.001|1e10"},
	{"c_decimal", "numeric", "76543210.500|1e-20|-Infinity"},
	{"c_bool", "boolean", "yes|f|hush-1"},
	{"c_date", "date", "1931-02-03|1931-02-03 +01|02/03/1932|0044-03-15 BC|infinity|1931-02-30"},
	{"c_timestamp", "timestamp(3)", "1931-02-03T04:05:06.7896Z|1931-02-03|-infinity|1931-02-03 25:00"},
	{"c_timestamptz", "timestamptz", "1931-02-03 04:05:06.5+01|2021-03-14 02:30|2021-11-07 01:30|1800-01-01Z|epoch"},
	{"c_uuid", "uuid", "5ec2e7ed-0000-4000-8000-000000000001|{5EC2E7ED000040008000000000000002}|5ec2e7ed-0000"},
	{"c_json", "json", `{"b": 1,  "a": "hush-1", "a": 1.0}|null|{"hush-`},
	{"c_jsonb", "jsonb", `{"b": 1e2,  "aa": "hush-1"}|{"aa":"hush-1","b":100.0}|"hush-\u0000"|[1,]`},
}

var typedSettings = []string{
	"SET DateStyle = 'ISO, MDY'; SET TimeZone = 'America/New_York'",
	"SET DateStyle = 'German'; SET TimeZone = 'Asia/Kolkata'; SET bytea_output = escape",
	"SET DateStyle = 'SQL, DMY'; SET TIME ZONE -7",
	"SET DateStyle = 'Postgres, MDY'; SET TimeZone = 'GMT+01:00'; SET bytea_output = hex",
}

func typedPair(t *testing.T) *harness.Pair {
	columnMap, table := "columns:\n", "CREATE TABLE typed (id int"
	for _, c := range typedColumns {
		columnMap += fmt.Sprintf("  typed.%s: {type: %q, search: %t}\n", c.name, c.sqlType, c.sqlType != "json")
		table += fmt.Sprintf(", %s %s", c.name, c.sqlType)
	}
	_, proxy := harness.Start(t, columnMap)
	pair := proxy.Pair(t, "app")
	pair.Must(table + ")")
	return pair
}

func typedSame(t *testing.T, pair *harness.Pair, mode harness.Mode, format string, args ...any) {
	t.Helper()
	sql := fmt.Sprintf(format, args...)
	if diff := harness.Diff(pair.Run(mode, harness.Statement{SQL: sql})); diff != "" {
		t.Errorf("%s, %s, after %v:\n%s", sql, mode, pair.Plain.Query("SHOW DateStyle").Rows, diff)
	}
}

func TestEveryType(t *testing.T) {
	pair := typedPair(t)
	quote := strings.NewReplacer(`\`, `\\`, `"`, `\"`)
	for i, settings := range typedSettings {
		pair.Must(settings)
		for _, mode := range []harness.Mode{harness.Simple, harness.Modes[1+i%3]} {
			pair.Must("DELETE FROM typed")
			for _, c := range typedColumns {
				for id, value := range strings.Split(c.values, "|") {
					typedSame(t, pair, mode, "INSERT INTO typed (id, %[1]s) VALUES (%d, {{'%s'}}) RETURNING %[1]s", c.name, id, value)
					if c.sqlType != "json" {
						typedSame(t, pair, mode, "SELECT id FROM typed WHERE %s = {{'%s'}}", c.name, value)
						typedSame(t, pair, mode, `SELECT id FROM typed WHERE %s = ANY({{'{"%s",NULL}'}})`, c.name, quote.Replace(value))
					}
				}
				typedSame(t, pair, mode, "SELECT array_agg(%[1]s ORDER BY id) FROM typed WHERE %[1]s IS NOT NULL", c.name)
				typedSame(t, pair, mode, "SELECT %s FROM typed", c.name)
			}
			typedSame(t, pair, mode, "SELECT * FROM typed")
			typedSame(t, pair, mode, "COPY typed TO STDOUT (FORMAT csv)")
		}
	}
}

func TestTypedConstants(t *testing.T) {
	pair := typedPair(t)
	for column, constants := range map[string]string{
		"c_int2":        "7|-7|7.5|7.0|70000|7::bigint|'7'::numeric|- 7|-(7)|(-7)::int2|7e0|+7",
		"c_int8":        "876543210981|876543210981.5|-9223372036854775808|9223372036854775808",
		"c_numeric":     "76543210.555|76543210.56|7|-.5|76543210.555::numeric(10,2)|1.5::float8",
		"c_bool":        "true|FALSE|'t'|1::boolean",
		"c_char":        "'hush-1 '::text|'hush-1 '::varchar|'hush-1'::char(7)|N'hush-1'",
		"c_text":        "E'hush-\\n'|U&'hush-\\00e5'|$$hush-'$$|'hush-12'::varchar(6)|'hush-1'::char(8)|876543210981|true",
		"c_date":        "DATE '1931-02-03'|TIMESTAMP '1931-02-03 00:00'|'1931-02-03 04:05'::timestamp|'1931-02-03Z'::timestamptz",
		"c_timestamptz": "DATE '1931-02-03'|'1931-02-03 04:05:06.7'::timestamp(0)|TIMESTAMP WITH TIME ZONE '1931-02-03 04:05+01'",
		"c_jsonb":       `'{"a":"hush-1"}'::json|'"hush-1"'::text::jsonb`,
	} {
		for constant := range strings.SplitSeq(constants, "|") {
			typedSame(t, pair, harness.Simple, "INSERT INTO typed (%[1]s) VALUES (%s) RETURNING %[1]s", column, constant)
			typedSame(t, pair, harness.Simple, "SELECT %[1]s FROM typed WHERE %[1]s = %s", column, constant)
		}
	}
}

// Drivers declare a parameter by the type that it has in their language, not by the column's.
func TestParametersOfAnotherType(t *testing.T) {
	pair := typedPair(t)
	pair.Must(typedSettings[0])
	for _, c := range []struct {
		column string
		oid    uint32
		value  string
	}{
		{"c_text", pgtype.VarcharOID, "hush-1"}, {"c_text", pgtype.Int8OID, "876543210981"}, {"c_text", pgtype.UnknownOID, "hush-1"},
		{"c_varchar", pgtype.TextOID, "hush-1234"}, {"c_char", pgtype.VarcharOID, "hush-1 "}, {"c_char", pgtype.TextOID, "hush-1 "},
		{"c_int8", pgtype.Int2OID, "7"}, {"c_int2", pgtype.Int8OID, "70000"}, {"c_int4", pgtype.NumericOID, "7.5"},
		{"c_int4", pgtype.Float8OID, "8"}, {"c_numeric", pgtype.Float8OID, "76543210.55"}, {"c_numeric", pgtype.Int4OID, "7"},
		{"c_date", pgtype.TimestampOID, "1931-02-03 00:00"}, {"c_date", pgtype.VarcharOID, "1931-02-03"},
		{"c_timestamptz", pgtype.TimestampOID, "1931-02-03 04:05"}, {"c_timestamp", pgtype.TimestamptzOID, "1931-02-03 04:05Z"},
		{"c_jsonb", pgtype.JSONOID, `{"a":"hush-1"}`}, {"c_uuid", pgtype.TextOID, "5ec2e7ed-0000-4000-8000-000000000001"},
	} {
		for _, sql := range []string{"INSERT INTO typed (%[1]s) VALUES ($1) RETURNING %[1]s", "SELECT %[1]s FROM typed WHERE %[1]s = $1"} {
			messages := []pgproto3.FrontendMessage{
				&pgproto3.Parse{Query: fmt.Sprintf(sql, c.column), ParameterOIDs: []uint32{c.oid}}, &pgproto3.Describe{ObjectType: 'S'},
				&pgproto3.Bind{Parameters: [][]byte{[]byte(c.value)}}, &pgproto3.Execute{}, &pgproto3.Sync{},
			}
			want, got := pair.Plain.Exchange("", messages...), pair.Sealed.Exchange("", messages...)
			slices.Sort(want.Rows)
			slices.Sort(got.Rows)
			if diff := harness.Diff(want, got); diff != "" {
				t.Errorf("%s with %q of type %d:\n%s", fmt.Sprintf(sql, c.column), c.value, c.oid, diff)
			}
		}
	}
}
