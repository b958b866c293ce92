package config

import (
	"fmt"
	"maps"
	"math"
	"net"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"gopkg.in/yaml.v3"
)

// parser walks the YAML tree and gathers every problem, so that one run shows them all.
// A message repeats a value only where that value cannot be a secret.
type parser struct {
	path     string
	now      time.Time
	problems []problem
}

type problem struct {
	line    int
	message string
}

func (p *parser) fail(n *yaml.Node, format string, args ...any) { p.failAt(n.Line, format, args...) }

// failAt keeps the first problem of a line: later ones mostly follow from it.
func (p *parser) failAt(line int, format string, args ...any) {
	if !slices.ContainsFunc(p.problems, func(q problem) bool { return q.line == line }) {
		p.problems = append(p.problems, problem{line, fmt.Sprintf(format, args...)})
	}
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.Tag == "!!null" }

func resolve(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

type pair struct{ key, value *yaml.Node }

// pairs returns a mapping's entries, with those of a << merge that it does not override.
func (p *parser) pairs(n *yaml.Node, what string) []pair {
	if isNull(n) {
		return nil
	}
	if n.Kind != yaml.MappingNode {
		p.fail(n, "%s must be a mapping: write `key: value` pairs, with a space after each colon", what)
		return nil
	}
	var own, merged []pair
	lines := map[string]int{}
	for i := 0; i < len(n.Content); i += 2 {
		key, value := resolve(n.Content[i]), resolve(n.Content[i+1])
		switch first, repeated := lines[key.Value]; {
		case key.Kind != yaml.ScalarNode || strings.Contains(key.Value, varOpen):
			p.fail(key, "a key in %s must be plain text, without ${...}", what)
		case key.Tag == "!!merge" && value.Line >= n.Line && n.Content[i+1].Kind == yaml.AliasNode:
			p.fail(key, "<< must name a mapping that comes before this one")
		case key.Tag == "!!merge" && mergesAgain(value):
			p.fail(key, "<< names a mapping that has a << of its own; write that one out")
		case key.Tag == "!!merge":
			merged = append(merged, p.pairs(value, "the value of <<")...)
		case repeated:
			p.fail(key, "%q is in %s twice, first on line %d; keep one", keyName(key), what, first)
		default:
			lines[key.Value] = key.Line
			own = append(own, pair{key, value})
		}
	}
	return append(own, slices.DeleteFunc(merged, func(m pair) bool { return lines[m.key.Value] > 0 })...)
}

// mergesAgain rules out cycles of merges, and their exponential growth.
func mergesAgain(n *yaml.Node) bool {
	return slices.ContainsFunc(n.Content, func(c *yaml.Node) bool { return resolve(c).Tag == "!!merge" })
}

// keyName stops at a colon: without the space after it, YAML takes the value for part of the key.
func keyName(key *yaml.Node) string {
	if i := strings.IndexAny(key.Value, ":= "); i >= 0 {
		return key.Value[:i]
	}
	return key.Value
}

// fields are a section's keys, each with the function that reads its value.
type fields map[string]func(key string, value *yaml.Node)

// section reads a mapping with fixed keys, and returns the keys that it found.
func (p *parser) section(n *yaml.Node, what string, known fields) map[string]*yaml.Node {
	found := map[string]*yaml.Node{}
	for _, entry := range p.pairs(n, what) {
		name := keyName(entry.key)
		read, ok := known[name]
		switch {
		case name != entry.key.Value:
			p.fail(entry.key, "%q must be followed by a colon and a space", name)
		case !ok && isNull(entry.value) && n.Style == yaml.FlowStyle:
			p.fail(entry.key, `a key in %s has no value; a value with a comma needs quotes, as in "numeric(12,2)"`, what)
		case !ok:
			p.fail(entry.key, "unknown key %q in %s; %s", name, what, suggest(name, slices.Sorted(maps.Keys(known))))
		default:
			found[name] = entry.key
			read(name, entry.value)
		}
	}
	return found
}

// suggest names the closest choice, or else lists them.
func suggest(word string, choices []string) string {
	best, least := "", 3
	for _, choice := range choices {
		if d := editDistance(strings.ToLower(word), strings.ToLower(choice)); d < least {
			best, least = choice, d
		}
	}
	switch {
	case best != "":
		return fmt.Sprintf("did you mean %q?", best)
	case len(choices) == 0:
		return "there is none yet"
	case len(choices) > 14:
		choices = append(choices[:14:14], "...")
	}
	return "use one of: " + strings.Join(choices, ", ")
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}

func (p *parser) scalar(key string, n *yaml.Node) string {
	switch {
	case n.Kind != yaml.ScalarNode:
		p.fail(n, "%s takes a single value, not a list or a mapping; put text with brackets in quotes", key)
	case isNull(n):
		p.fail(n, "%s has no value; give one (in quotes if it starts with #) or remove the key", key)
	default:
		return p.expand(n)
	}
	return ""
}

// items reads a list. A single value stands for a list of one.
func items(n *yaml.Node) []*yaml.Node {
	switch {
	case isNull(n):
		return nil
	case n.Kind != yaml.SequenceNode:
		return []*yaml.Node{n}
	}
	list := make([]*yaml.Node, len(n.Content))
	for i, item := range n.Content {
		list[i] = resolve(item)
	}
	return list
}

// field reads a scalar into dst. An error from parse says what the key takes.
func field[T any](p *parser, dst *T, parse func(string) (T, error)) func(string, *yaml.Node) {
	return func(key string, n *yaml.Node) {
		value, err := parse(p.scalar(key, n))
		if err != nil {
			p.fail(n, "%s %v", key, err)
			return
		}
		*dst = value
	}
}

// list is field for each item of a list.
func list[T any](p *parser, dst *[]T, parse func(string) (T, error)) func(string, *yaml.Node) {
	return func(key string, n *yaml.Node) {
		for _, item := range items(n) {
			var value T
			field(p, &value, parse)(key, item)
			*dst = append(*dst, value)
		}
	}
}

func mustBe(what string) error { return fmt.Errorf("must be %s", what) }

func parseText(s string) (string, error) {
	if strings.TrimSpace(s) == "" {
		return "", fmt.Errorf("is empty; give a value or remove the key")
	}
	return s, nil
}

func (p *parser) parsePath(s string) (string, error) {
	if _, err := parseText(s); err != nil || filepath.IsAbs(s) {
		return s, err
	}
	return filepath.Join(filepath.Dir(p.path), s), nil
}

func parseBool(s string) (bool, error) {
	switch strings.ToLower(s) {
	case "true", "yes", "on":
		return true, nil
	case "false", "no", "off":
		return false, nil
	}
	return false, mustBe("true or false")
}

func parseCount(s string) (int, error) {
	n, err := strconv.ParseInt(strings.ReplaceAll(s, "_", ""), 10, 32)
	if err != nil || n < 1 {
		return 0, mustBe("a whole number above 0, such as 2000")
	}
	return int(n), nil
}

var (
	sizeForm  = regexp.MustCompile(`^(\d+) ?([a-z]*)$`)
	sizeUnits = map[string]int64{"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30}
)

func parseSize(s string) (int64, error) {
	if m := sizeForm.FindStringSubmatch(strings.ToLower(s)); m != nil {
		n, err := strconv.ParseInt(m[1], 10, 64)
		if unit := sizeUnits[m[2]]; err == nil && unit > 0 && n > 0 && n <= math.MaxInt64/unit {
			return n * unit, nil
		}
	}
	return 0, mustBe("a size above 0, such as 65536, 512KiB or 256MiB")
}

var dayForm = regexp.MustCompile(`^(\d{1,5})d(.*)$`)

// ParseDuration reads Go's durations, and days as well: "90d", "1d12h".
func ParseDuration(s string) (time.Duration, error) {
	var days, rest time.Duration
	var err error
	if m := dayForm.FindStringSubmatch(s); m != nil {
		days, err = time.ParseDuration(m[1] + "h")
		if s = m[2]; s == "" {
			s = "0"
		}
	}
	if err == nil {
		rest, err = time.ParseDuration(s)
	}
	if total := 24*days + rest; err == nil && rest >= 0 && total >= 0 {
		return total, nil
	}
	return 0, mustBe("a duration with its unit, such as 30s, 15m, 12h or 90d")
}

func parsePositiveDuration(s string) (time.Duration, error) {
	d, err := ParseDuration(s)
	if err == nil && d == 0 {
		return 0, mustBe("longer than 0")
	}
	return d, err
}

// parseAddress reads host:port. A port alone means loopback.
func parseAddress(s string) (string, error) {
	if !strings.Contains(s, ":") {
		s = "127.0.0.1:" + s
	}
	_, port, err := net.SplitHostPort(s)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return "", mustBe("host:port, such as 127.0.0.1:6432")
	}
	return s, nil
}
