package integration

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/jackc/pgx/v5/pgproto3"

	"pgseal/integration/internal/harness"
)

type flight = []pgproto3.FrontendMessage

// script turns a short notation into messages, one for each line:
//
//	Q sql | P name sql | B portal statement value... | E portal [rows] | DS name | DP name | CS name | CP name | S | H | d data | c | f
//
// A dash is the empty name, and Bb asks for binary results.
func script(lines ...string) flight {
	var messages flight
	for _, line := range lines {
		kind, rest, _ := strings.Cut(line, " ")
		words := append(strings.Fields(rest), "")
		name := func(i int) string { return strings.TrimPrefix(words[i], "-") }
		var message pgproto3.FrontendMessage
		switch kind {
		case "Q":
			message = &pgproto3.Query{String: rest}
		case "P":
			_, sql, _ := strings.Cut(rest, " ")
			message = &pgproto3.Parse{Name: name(0), Query: sql}
		case "B", "Bb":
			bind := &pgproto3.Bind{DestinationPortal: name(0), PreparedStatement: name(1), ResultFormatCodes: []int16{int16(len(kind) - 1)}}
			for _, value := range words[2 : len(words)-1] {
				bind.Parameters = append(bind.Parameters, []byte(value))
			}
			message = bind
		case "E":
			execute := &pgproto3.Execute{Portal: name(0)}
			_, _ = fmt.Sscan(words[1], &execute.MaxRows)
			message = execute
		case "DS", "DP":
			message = &pgproto3.Describe{ObjectType: kind[1], Name: name(0)}
		case "CS", "CP":
			message = &pgproto3.Close{ObjectType: kind[1], Name: name(0)}
		case "S":
			message = &pgproto3.Sync{}
		case "H":
			message = &pgproto3.Flush{}
		case "d":
			message = &pgproto3.CopyData{Data: []byte(rest)}
		case "c":
			message = &pgproto3.CopyDone{}
		case "f":
			message = &pgproto3.CopyFail{Message: "cannot encode 900-55-0005"}
		default:
			panic("unknown message in " + line)
		}
		messages = append(messages, message)
	}
	return messages
}

// describeMessage keeps of a reply what must be equal between two databases.
func describeMessage(message pgproto3.BackendMessage) string {
	switch m := message.(type) {
	case *pgproto3.RowDescription:
		text := "columns"
		for _, f := range m.Fields {
			text += fmt.Sprintf(" %s:%d:%d:%d:%d", f.Name, f.TableAttributeNumber, f.DataTypeOID, f.TypeModifier, f.Format)
		}
		return text
	case *pgproto3.DataRow:
		return fmt.Sprintf("row %q", m.Values)
	case *pgproto3.CopyData:
		return fmt.Sprintf("data %q", m.Data)
	case *pgproto3.CommandComplete:
		return string(m.CommandTag)
	case *pgproto3.ErrorResponse:
		return "error " + m.Code
	case *pgproto3.ReadyForQuery:
		return "ready " + string(m.TxStatus)
	case *pgproto3.ParameterDescription:
		return fmt.Sprint("parameters ", m.ParameterOIDs)
	case *pgproto3.NoticeResponse, *pgproto3.ParameterStatus:
		return ""
	}
	return strings.TrimPrefix(fmt.Sprintf("%T", message), "*pgproto3.")
}

// converse sends everything in one flight, and returns all the replies.
func converse(w *harness.Wire, messages flight) []string {
	w.Send(append(messages, script("S", "Q ROLLBACK", "Q SELECT 'the end'")...)...)
	var replies []string
	for ended := false; ; {
		reply := describeMessage(w.Receive())
		if ended && strings.HasPrefix(reply, "ready") {
			return replies[:len(replies)-6]
		}
		if ended = ended || reply == `row ["the end"]`; reply != "" {
			replies = append(replies, reply)
		}
	}
}

func expectReplies(t *testing.T, w *harness.Wire, messages flight, want ...string) {
	t.Helper()
	if diff := cmp.Diff(want, converse(w, messages)); diff != "" {
		t.Errorf("-want +got:\n%s", diff)
	}
}
