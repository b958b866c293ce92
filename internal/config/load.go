package config

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"gopkg.in/yaml.v3"
)

// Load reads and checks the file at path.
func Load(path string) (*File, error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("there is no column map at %s; name one with -c, or write one with `pgseal init`", path)
	}
	if err != nil {
		return nil, fmt.Errorf("reading the column map: %w", err)
	}
	return Parse(path, data)
}

// Parse checks a file's content. The error has a line for each problem, as "name:line: message".
func Parse(name string, data []byte) (*File, error) {
	p := &parser{path: name, now: time.Now()}
	f := defaults(name)
	if root := p.document(data); root != nil {
		p.file(root, f)
	}
	if len(p.problems) == 0 {
		return f, nil
	}
	slices.SortFunc(p.problems, func(a, b problem) int { return a.line - b.line })
	errs := make([]error, len(p.problems))
	for i, problem := range p.problems {
		errs[i] = fmt.Errorf("%s:%d: %s", name, problem.line, problem.message)
	}
	return nil, errors.Join(errs...)
}

// DefaultKeyVariable holds the root key when the map does not say where it is.
const DefaultKeyVariable = "PGSEAL_ROOT_KEY"

func defaults(path string) *File {
	return &File{
		Path:   path,
		Listen: "127.0.0.1:6432",
		Limits: Limits{
			MessageBytes:       256 << 20,
			Connections:        2000,
			PreparedStatements: 10000,
			LoginTimeout:       30 * time.Second,
			DrainTimeout:       30 * time.Second,
		},
		Keys: Keys{
			Provider:     Provider{Name: "env", Variable: DefaultKeyVariable},
			HistoryTTL:   5 * time.Minute,
			DestroyAfter: 7 * 24 * time.Hour,
			RootCheck:    time.Minute,
		},
		Roles:   map[string]*Role{},
		Audit:   Audit{File: filepath.Join(filepath.Dir(path), "audit.jsonl"), RotateBytes: 256 << 20},
		Console: Console{Listen: "127.0.0.1:6433"},
	}
}

func (p *parser) file(root *yaml.Node, f *File) {
	// These sections refer to others, which may come later in the file.
	empty := &yaml.Node{Kind: yaml.MappingNode}
	later := map[string]*yaml.Node{"columns": empty, "roles": empty, "guard": empty}
	keep := func(key string, n *yaml.Node) { later[key] = n }

	found := p.section(root, "the file", fields{
		"listen":                field(p, &f.Listen, parseAddress),
		"database":              field(p, &f.Database, parseDatabase),
		"passthrough_databases": list(p, &f.PassthroughDatabases, parseText),
		"allow_trust":           field(p, &f.AllowTrust, parseBool),
		"tls":                   func(_ string, n *yaml.Node) { p.tls(n, &f.TLS) },
		"limits":                func(_ string, n *yaml.Node) { p.limits(n, &f.Limits) },
		"keys":                  func(_ string, n *yaml.Node) { p.keys(n, &f.Keys) },
		"audit":                 func(_ string, n *yaml.Node) { p.audit(n, &f.Audit) },
		"console":               func(_ string, n *yaml.Node) { p.console(n, &f.Console) },
		"telemetry": func(_ string, n *yaml.Node) {
			p.section(n, "telemetry", fields{"listen": field(p, &f.Telemetry.Listen, parseAddress)})
		},
		"columns": keep,
		"roles":   keep,
		"guard":   keep,
	})
	p.columns(later["columns"], f)
	p.roles(later["roles"], f)
	p.guard(later["guard"], f)

	if found["database"] == nil && len(p.problems) == 0 {
		p.fail(root, "database is missing; add a line such as `database: postgres://pgseal:${PGSEAL_DB_PASSWORD}@db:5432/shop`")
	}
	if u, err := url.Parse(f.Database); err == nil && slices.Contains(f.PassthroughDatabases, strings.TrimPrefix(u.Path, "/")) && u.Path != "" {
		p.fail(found["passthrough_databases"], "passthrough_databases lists the database that the map protects; remove it")
	}
}

// parseDatabase never repeats the value, or url.Parse's error about it: both may hold the password.
func parseDatabase(s string) (string, error) {
	scheme, _, isURL := strings.Cut(s, "://")
	if !isURL && strings.Contains(s, "=") {
		return s, nil
	}
	if scheme != "postgres" && scheme != "postgresql" {
		return "", mustBe("a URL such as postgres://pgseal:${PGSEAL_DB_PASSWORD}@db:5432/shop")
	}
	if u, err := url.Parse(s); err != nil || u.Fragment != "" || strings.Contains(u.Path, "@") {
		return "", errors.New("is not a valid URL; check the port, and percent-encode the password or take it from a ${VARIABLE}")
	}
	return s, nil
}

func (p *parser) tls(n *yaml.Node, t *TLS) {
	found := p.section(n, "tls", fields{
		"cert":      field(p, &t.Cert, p.parsePath),
		"key":       field(p, &t.Key, p.parsePath),
		"client_ca": field(p, &t.ClientCA, p.parsePath),
		"require":   field(p, &t.Require, parseBool),
	})
	if *t != (TLS{}) && (found["cert"] == nil || found["key"] == nil) {
		p.fail(n, "tls needs both cert and key; add the one that is missing")
	}
}

func (p *parser) limits(n *yaml.Node, l *Limits) {
	p.section(n, "limits", fields{
		"message_bytes": field(p, &l.MessageBytes, func(s string) (int, error) {
			size, err := parseSize(s)
			if size > 1<<30 {
				return 0, mustBe("1GiB at most, which is PostgreSQL's own limit")
			}
			return int(size), err
		}),
		"connections":         field(p, &l.Connections, parseCount),
		"prepared_statements": field(p, &l.PreparedStatements, parseCount),
		"login_timeout":       field(p, &l.LoginTimeout, parsePositiveDuration),
		"drain_timeout":       field(p, &l.DrainTimeout, ParseDuration),
	})
}

func (p *parser) audit(n *yaml.Node, a *Audit) {
	p.section(n, "audit", fields{
		"file":         field(p, &a.File, p.parsePath),
		"table":        field(p, &a.Table, parseBool),
		"rotate_bytes": field(p, &a.RotateBytes, parseSize),
	})
}

func (p *parser) console(n *yaml.Node, c *Console) {
	found := p.section(n, "console", fields{
		"listen": field(p, &c.Listen, parseAddress),
		"token":  field(p, &c.Token, parseText),
	})
	if found["listen"] != nil && found["token"] == nil {
		p.fail(n, "the console needs a token; add `token: ${PGSEAL_CONSOLE_TOKEN}`")
	}
}

// providerKeys lists the keys that each provider needs, and those that it may have.
var providerKeys = map[string]struct{ required, optional []string }{
	"env":                 {nil, []string{"variable"}},
	"file":                {[]string{"file"}, nil},
	"aws-kms":             {[]string{"key_id"}, []string{"region", "endpoint"}},
	"aws-secrets-manager": {[]string{"secret"}, []string{"region", "endpoint"}},
	"azure-key-vault":     {[]string{"vault", "secret"}, []string{"endpoint"}},
	"gcp-secret-manager":  {[]string{"secret"}, []string{"endpoint"}},
}

func (p *parser) keys(n *yaml.Node, k *Keys) {
	k.Provider = p.provider(n, "keys", fields{
		"history_ttl":   field(p, &k.HistoryTTL, ParseDuration),
		"rotate_after":  field(p, &k.RotateAfter, ParseDuration),
		"destroy_after": field(p, &k.DestroyAfter, ParseDuration),
		"root_check":    field(p, &k.RootCheck, parsePositiveDuration),
		"previous":      func(_ string, n *yaml.Node) { k.Previous = new(p.provider(n, "keys.previous", fields{})) },
	})
}

// provider reads a section that names a provider and may have the other keys too.
func (p *parser) provider(n *yaml.Node, what string, others fields) Provider {
	v := Provider{Name: "env"}
	settings := fields{
		"variable": field(p, &v.Variable, parseVariableName),
		"file":     field(p, &v.File, p.parsePath),
		"key_id":   field(p, &v.KeyID, parseText),
		"secret":   field(p, &v.Secret, parseText),
		"vault":    field(p, &v.Vault, parseText),
		"region":   field(p, &v.Region, parseText),
		"endpoint": field(p, &v.Endpoint, parseText),
	}
	maps.Copy(others, settings)
	others["provider"] = field(p, &v.Name, oneOf(slices.Sorted(maps.Keys(providerKeys))...))

	before := len(p.problems)
	found := p.section(n, what, others)
	if len(p.problems) > before {
		return v
	}
	takes := providerKeys[v.Name]
	for _, key := range slices.Sorted(maps.Keys(settings)) {
		required := slices.Contains(takes.required, key)
		switch {
		case found[key] == nil && required:
			p.fail(n, "provider %s needs the key %q; add it to %s", v.Name, key, what)
		case found[key] != nil && !required && !slices.Contains(takes.optional, key):
			p.fail(found[key], "provider %s has no use for %q; remove it, or name another provider", v.Name, key)
		}
	}
	if v.Name == "env" && v.Variable == "" {
		v.Variable = DefaultKeyVariable
	}
	return v
}

// parseVariableName also catches ${VAR} written for VAR, which puts the key itself here.
func parseVariableName(s string) (string, error) {
	looksLikeKey := len(s) >= 43 && !strings.Contains(s, "_")
	if !varName.MatchString(s) || looksLikeKey {
		return "", mustBe("the name of an environment variable without ${...}, such as " + DefaultKeyVariable)
	}
	return s, nil
}

func oneOf[T ~string](choices ...T) func(string) (T, error) {
	return func(s string) (T, error) {
		if slices.Contains(choices, T(s)) {
			return T(s), nil
		}
		names := make([]string, len(choices))
		for i, choice := range choices {
			names[i] = string(choice)
		}
		return "", mustBe("one of: " + strings.Join(names, ", "))
	}
}
