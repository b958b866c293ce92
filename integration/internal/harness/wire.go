package harness

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
)

// Types from this OID up were made in one database, and have another OID in the next.
const firstUserOID = 16384

// Reply is what a server said up to ReadyForQuery, in a form that compares
// across databases.
type Reply struct {
	Params     []uint32 // the OIDs in ParameterDescription
	Columns    []Field
	Rows       []string // DataRow and CopyData messages
	Tags       []string
	SQLState   string
	Constraint string
	Message    string // not compared
	Status     string // I, T or E
}

// Field describes a result column.
type Field struct {
	Name   string
	Type   uint32
	Size   int16
	Typmod int32
	Format int16
}

// Wire is a logged-in connection that sends exactly the messages it is given.
type Wire struct {
	t        testing.TB
	conn     net.Conn
	frontend *pgproto3.Frontend
}

// Dial logs in until Close, or the end of the test.
func Dial(t testing.TB, url string) *Wire {
	t.Helper()
	conn, err := pgconn.Connect(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	raw, err := conn.Hijack()
	if err != nil {
		t.Fatal(err)
	}
	w := &Wire{t: t, conn: raw.Conn, frontend: raw.Frontend}
	t.Cleanup(w.Close)
	return w
}

// Close logs out. It may be called on a broken connection, or twice.
func (w *Wire) Close() {
	_ = w.conn.SetDeadline(time.Now().Add(time.Second)) // the peer may have stopped reading
	w.frontend.Send(&pgproto3.Terminate{})
	_, _ = w.frontend.Flush(), w.conn.Close()
}

// Socket returns the connection, for bytes that are no messages.
func (w *Wire) Socket() net.Conn { return w.conn }

// Send writes messages in one flight.
func (w *Wire) Send(messages ...pgproto3.FrontendMessage) {
	w.t.Helper()
	for _, message := range messages {
		w.frontend.Send(message)
	}
	if err := errors.Join(w.conn.SetDeadline(time.Now().Add(patience)), w.frontend.Flush()); err != nil {
		w.t.Fatalf("sending: %v", err)
	}
}

// Receive returns the next message, which is valid until the next call.
func (w *Wire) Receive() pgproto3.BackendMessage {
	w.t.Helper()
	message, err := w.frontend.Receive()
	if err != nil {
		w.t.Fatalf("receiving: %v", err)
	}
	return message
}

// Query runs SQL in the simple protocol.
func (w *Wire) Query(sql string) Reply {
	w.t.Helper()
	return w.Exchange("", &pgproto3.Query{String: sql})
}

// Exchange sends messages that end in Query or Sync and reads the reply.
// copyData answers COPY FROM STDIN.
func (w *Wire) Exchange(copyData string, messages ...pgproto3.FrontendMessage) Reply {
	w.t.Helper()
	w.Send(messages...)
	_, extended := messages[len(messages)-1].(*pgproto3.Sync)
	var reply Reply
	for reply.Status == "" {
		message := w.Receive()
		if _, ok := message.(*pgproto3.CopyInResponse); ok {
			w.sendCopyData(copyData, extended)
		}
		if failure, ok := message.(*pgproto3.ErrorResponse); ok && failure.Severity == "FATAL" {
			w.t.Fatalf("the connection was ended: %s (SQLSTATE %s)", failure.Message, failure.Code)
		}
		reply.add(message)
	}
	return reply
}

// sendCopyData cuts the data at places that fall inside rows, fields and characters.
func (w *Wire) sendCopyData(data string, extended bool) {
	w.t.Helper()
	var messages []pgproto3.FrontendMessage
	for chunk := range slices.Chunk([]byte(data), 7+len(data)/100) {
		messages = append(messages, &pgproto3.CopyData{Data: chunk})
	}
	messages = append(messages, &pgproto3.CopyDone{})
	if extended {
		messages = append(messages, &pgproto3.Sync{}) // the first one was ignored during COPY
	}
	w.Send(messages...)
}

func (r *Reply) add(message pgproto3.BackendMessage) {
	switch m := message.(type) {
	case *pgproto3.ParameterDescription:
		for _, oid := range m.ParameterOIDs {
			r.Params = append(r.Params, min(oid, firstUserOID))
		}
	case *pgproto3.RowDescription:
		for _, f := range m.Fields {
			r.Columns = append(r.Columns, Field{string(f.Name), min(f.DataTypeOID, firstUserOID), f.DataTypeSize, f.TypeModifier, f.Format})
		}
	case *pgproto3.DataRow:
		r.Rows = append(r.Rows, formatRow(m.Values))
	case *pgproto3.CopyData:
		r.Rows = append(r.Rows, formatRow([][]byte{m.Data}))
	case *pgproto3.CopyInResponse:
		r.Tags = append(r.Tags, fmt.Sprint("copy in ", m.OverallFormat, m.ColumnFormatCodes))
	case *pgproto3.CopyOutResponse:
		r.Tags = append(r.Tags, fmt.Sprint("copy out ", m.OverallFormat, m.ColumnFormatCodes))
	case *pgproto3.CommandComplete:
		r.Tags = append(r.Tags, string(m.CommandTag))
	case *pgproto3.EmptyQueryResponse:
		r.Tags = append(r.Tags, "empty")
	case *pgproto3.PortalSuspended:
		r.Tags = append(r.Tags, "suspended")
	case *pgproto3.ErrorResponse:
		r.SQLState, r.Constraint, r.Message = m.Code, m.ConstraintName, m.Message
	case *pgproto3.ReadyForQuery:
		r.Status = string(m.TxStatus)
	}
}

func formatRow(values [][]byte) string {
	fields := make([]string, len(values))
	for i, value := range values {
		if fields[i] = "NULL"; value != nil {
			fields[i] = strconv.Quote(string(value))
		}
	}
	return strings.Join(fields, " ")
}

// Refused reports whether the reply is one of pgseal's two refusals.
func (r Reply) Refused() bool {
	return r.SQLState == "0A000" || r.SQLState == "42501"
}
