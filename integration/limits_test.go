package integration

import (
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"pgseal/integration/internal/harness"
)

func dialRaw(t *testing.T, addr string) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// sendRaw writes bytes and returns the replies up to the end of the connection.
func sendRaw(t *testing.T, conn net.Conn, data []byte) (replies []string) {
	t.Helper()
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	if _, err := conn.Write(data); err != nil {
		t.Fatal(err)
	}
	return repliesToTheEnd(t, conn)
}

func repliesToTheEnd(t *testing.T, conn net.Conn) (replies []string) {
	t.Helper()
	for frontend := pgproto3.NewFrontend(conn, io.Discard); ; {
		message, err := frontend.Receive()
		if pgconn.Timeout(err) || err != nil && strings.Contains(err.Error(), "timeout") {
			t.Fatalf("the connection stayed open after %v", replies)
		}
		if err != nil {
			return replies
		}
		replies = append(replies, describeMessage(message))
	}
}

func rawMessage(kind byte, body string) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{kind}, uint32(4+len(body))), body...)
}

func encodeFlight(t *testing.T, messages flight) (encoded []byte) {
	t.Helper()
	for _, message := range messages {
		var err error
		if encoded, err = message.Encode(encoded); err != nil {
			t.Fatal(err)
		}
	}
	return encoded
}

func expectPeople(t *testing.T, proxy *harness.Proxy) {
	t.Helper()
	if got := harness.Value[string](t, proxy.Connect("app"), "SELECT notes FROM people WHERE ssn = $1", "900-11-0001"); got != "hush-one" {
		t.Errorf("another client got %q", got)
	}
}

func TestMalformedMessagesEndOnlyTheirConnection(t *testing.T) {
	_, proxy := startPeople(t, "limits: {message_bytes: 1048576}\n")
	for name, c := range map[string]struct {
		data []byte
		want string
	}{
		"length below 4":       {[]byte("Q\x00\x00\x00\x03"), "08P01"},
		"negative length":      {[]byte("Q\xff\xff\xff\xf0"), "08P01"},
		"past the limit":       {[]byte("Q\x00\x10\x00\x01"), "54000"},
		"unknown type":         {rawMessage('!', ""), "08P01"},
		"password after login": {rawMessage('p', "hush-x\x00"), "08P01"},
		"unterminated Query":   {rawMessage('Q', "SELECT '900-11-0001'"), "08P01"},
		"text after a Query":   {rawMessage('Q', "SELECT 1\x00 '900-11-0001'\x00"), "08P01"},
		"short Parse":          {rawMessage('P', "\x00SELECT 1\x00\x00\x02"), "08P01"},
		"short Bind":           {rawMessage('B', "\x00\x00\x00\x00\x00\x01\x00\x00\x00\x20900-11-0001"), "08P01"},
		"empty Describe":       {rawMessage('D', ""), "08P01"},
		"short Execute":        {rawMessage('E', "\x00"), "08P01"},
	} {
		if got := sendRaw(t, harness.Dial(t, proxy.URL("app")).Socket(), c.data); fmt.Sprint(got) != "[error "+c.want+"]" {
			t.Errorf("%s: got %v, want %s", name, got, c.want)
		}
	}
	for name, data := range map[string]string{
		"HTTP": "GET / HTTP/1.1\r\n\r\n", "tiny": "\x00\x00\x00\x04", "protocol 2": "\x00\x00\x00\x08\x00\x02\x00\x00",
		"no terminator": "\x00\x00\x00\x0c\x00\x03\x00\x00user", "no user": "\x00\x00\x00\x09\x00\x03\x00\x00\x00",
	} {
		if got := sendRaw(t, dialRaw(t, proxy.Addr), []byte(data)); len(got) != 1 || !strings.HasPrefix(got[0], "error") {
			t.Errorf("startup, %s: got %v", name, got)
		}
	}
	expectPeople(t, proxy)
}

// The harness fails the test if the proxy logs a panic.
func TestDamagedConversationsEndOnlyTheirConnection(t *testing.T) {
	_, proxy := startPeople(t, "")
	valid := encodeFlight(t, script(
		"Q BEGIN", "P s SELECT * FROM people WHERE ssn = ANY($1) OR id = $2", "DS s", "Bb p s {a,b} 1", "DP p", "E p 1", "CP p", "S",
		"Q COPY people (id, notes) FROM STDIN", "d 7\tx\n", "c", "P - UPDATE people SET born = $1", "B - - 2001-02-03", "E -", "S",
	))
	random := rand.New(rand.NewPCG(7, 7))
	for range 60 {
		damaged := append([]byte{}, valid...)
		for range 1 + random.IntN(3) {
			damaged[random.IntN(len(damaged))] = byte(random.IntN(256))
		}
		conn := harness.Dial(t, proxy.URL("app")).Socket()
		_ = conn.SetDeadline(time.Now().Add(time.Minute))
		_, _ = conn.Write(damaged[:len(damaged)-random.IntN(20)])
		_ = conn.(*net.TCPConn).CloseWrite()
		repliesToTheEnd(t, conn)
		_ = conn.Close()
	}
	if strings.Contains(proxy.Log(), "a session failed") {
		t.Errorf("a session panicked:\n%s", proxy.Log())
	}
	expectPeople(t, proxy)
}

func TestAHalfClosedClientGetsItsReplies(t *testing.T) {
	_, proxy := startPeople(t, "")
	conn := harness.Dial(t, proxy.URL("app")).Socket()
	_, _ = conn.Write(rawMessage('Q', "SELECT notes FROM people, pg_sleep(0.2) WHERE id = 1\x00"))
	_ = conn.(*net.TCPConn).CloseWrite()
	if got := repliesToTheEnd(t, conn); len(got) != 4 || got[1] != `row ["hush-one"]` {
		t.Errorf("got %v", got)
	}
}

func TestDeepStatementsAreRefused(t *testing.T) {
	_, proxy := startPeople(t, "")
	conn := proxy.Connect("app")
	const n = 100_000
	for _, tail := range []string{
		"WHERE id = 1" + strings.Repeat("+1", n),
		"WHERE id = 1" + strings.Repeat("::int", n),
		"WHERE " + strings.Repeat("(", n) + "true" + strings.Repeat(")", n),
		"WHERE " + strings.Repeat("NOT ", n) + "true",
		strings.Repeat("UNION ALL SELECT NULL ", n),
		strings.Repeat("CROSS JOIN t ", n),
	} {
		harness.Fails(t, conn, "54001", "SELECT ssn FROM people "+tail)
	}
	list := strings.Repeat("'900-99-0009', ", 20_000)
	if id := harness.Value[int](t, conn, "SELECT id FROM people WHERE ssn IN ("+list+"'900-22-0002')"); id != 2 {
		t.Errorf("a long IN list found %d", id)
	}
}

func TestConnectionLimit(t *testing.T) {
	_, proxy := harness.Start(t, peopleMap+"limits: {connections: 2}\n")
	first, second := proxy.Connect("app"), proxy.Connect("app")
	if err := connectError(t, proxy.URL("app")); harness.SQLState(err) != "54000" {
		t.Fatalf("got %v", err)
	}
	harness.Exec(t, first, "SELECT 1")
	_ = second.Close(t.Context())
	harness.Eventually(t, "there is room again", func() bool { return connectError(t, proxy.URL("app")) == nil })
}

func TestPreparedStatementLimit(t *testing.T) {
	_, proxy := startPeople(t, "limits: {prepared_statements: 2}\n")
	expectReplies(t, harness.Dial(t, proxy.URL("app")),
		script("P a SELECT 1", "P b SELECT 2", "P c SELECT 3", "S", "Q PREPARE c AS SELECT 3", "CS a", "P c SELECT 3", "S"),
		"ParseComplete", "ParseComplete", "error 54000", "ready I", "error 54000", "ready I", "CloseComplete", "ParseComplete", "ready I")
}

func TestLoginTimeLimit(t *testing.T) {
	_, proxy := harness.Start(t, peopleMap+"limits: {login_timeout: 1s}\n")
	if got := sendRaw(t, dialRaw(t, proxy.Addr), []byte{0, 0}); fmt.Sprint(got) != "[error 54000]" {
		t.Errorf("got %v", got)
	}
}
