//go:build clients

package telemetry

import (
	"os/exec"
	"strings"
	"testing"
)

func TestPromtool(t *testing.T) {
	for _, args := range []string{"check rules " + alertRules, "test rules testdata/alerts_test.yaml", "check metrics"} {
		cmd := exec.Command("promtool", strings.Fields(args)...)
		cmd.Stdin = strings.NewReader(scrape(t, watching(t)))
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("promtool %s: %v\n%s", args, err, out)
		}
	}
}
