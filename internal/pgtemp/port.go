package pgtemp

import (
	"fmt"
	"math/rand/v2"
	"net"
	"strconv"
	"sync/atomic"
)

// Systems give outgoing connections ports from 32768 up. Below that, none of
// them can take the port of a server that is about to start, or is restarting.
const (
	firstPort = 15000
	portCount = 17000
)

var (
	portOffset = rand.Uint32N(portCount) // keeps processes apart
	portsTried atomic.Uint32
)

// FreePort returns a loopback port that nothing listens on, and another one
// at each call.
func FreePort() (int, error) {
	var err error
	for range 100 {
		port := firstPort + int((portOffset+portsTried.Add(1))%portCount)
		var listener net.Listener
		if listener, err = net.Listen("tcp", net.JoinHostPort(host, strconv.Itoa(port))); err == nil {
			return port, listener.Close()
		}
	}
	return 0, fmt.Errorf("finding a free port: %w", err)
}
