package integration

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"pgseal/integration/internal/harness"
)

// startMangler relays to a server, and damages a few bytes of each reply that holds the word "mangle".
func startMangler(t *testing.T, target string) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	var seeds atomic.Uint64
	relay := func(near net.Conn) {
		defer func() { _ = near.Close() }()
		far, err := net.Dial("tcp", target)
		if err != nil {
			return
		}
		go func() {
			_, _ = io.Copy(far, near)
			_ = far.Close()
		}()
		for buffer := make([]byte, 1<<16); ; {
			n, err := far.Read(buffer)
			damaged := bytes.Contains(buffer[:n], []byte("mangle"))
			if damaged {
				random := rand.New(rand.NewPCG(seeds.Add(1), 0))
				for range 1 + random.IntN(3) {
					buffer[random.IntN(n)] = []byte{0, 1, 0x7f, 0xff, 'D', 'Z', 'G', '"', byte(random.IntN(256))}[random.IntN(9)]
				}
			}
			if _, writeErr := near.Write(buffer[:n]); err != nil || writeErr != nil || damaged {
				return
			}
		}
	}
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			go relay(near)
		}
	}()
	return listener.Addr().String()
}

func processMetric(t *testing.T, proxy *harness.Proxy, name string) int {
	t.Helper()
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get("http://" + proxy.TelemetryAddr + "/metrics")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	text, _ := io.ReadAll(response.Body)
	match := regexp.MustCompile(`(?m)^` + name + ` (\d+)$`).FindSubmatch(text)
	if match == nil {
		t.Fatalf("no metric %s", name)
	}
	value, _ := strconv.Atoi(string(match[1]))
	return value
}

// Sessions end here in every way at once, so this is also the test for leaked goroutines and descriptors.
func TestDamagedRepliesEndOnlyTheirSession(t *testing.T) {
	env, _ := startPeople(t, "telemetry:\n  listen: ${TEST_TELEMETRY}\n")
	proxy := env.NewProxy()
	proxy.Vars["TEST_SERVER"] = startMangler(t, env.DB.Cluster.Addr())
	proxy.Start()
	goroutines, descriptors := processMetric(t, proxy, "go_goroutines"), processMetric(t, proxy, "process_open_fds")

	conversations := [][]string{
		{"Q SELECT id AS mangle, ssn, born FROM people"},
		{"P - SELECT array_agg(notes) AS mangle FROM people WHERE ssn <> $1", "DS -", "Bb - - 900-22-0002", "E -", "S"},
		{"Q COPY (SELECT 'mangle', * FROM people) TO STDOUT"},
	}
	for round := range 120 {
		conn := harness.Dial(t, proxy.URL("app")).Socket()
		_ = conn.SetDeadline(time.Now().Add(time.Minute))
		_, _ = conn.Write(encodeFlight(t, script(conversations[round%len(conversations)]...)))
		if round%10 != 0 {
			if _, err := io.ReadAll(conn); err != nil && strings.Contains(err.Error(), "timeout") {
				t.Fatalf("round %d: the session outlived its server", round)
			}
		}
		_ = conn.Close()
		_ = dialRaw(t, proxy.Addr).Close()
	}
	if strings.Contains(proxy.Log(), "a session failed") {
		t.Errorf("a session panicked:\n%s", proxy.Log())
	}
	// pgseal's own pool may have opened a few more connections.
	const slack = 8
	harness.Eventually(t, "the sessions' goroutines and descriptors are gone", func() bool {
		return processMetric(t, proxy, "go_goroutines") <= goroutines+slack && processMetric(t, proxy, "process_open_fds") <= descriptors+slack
	})
	expectPeople(t, proxy)
}
