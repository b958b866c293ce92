// Package access works out what a connection may do with each sealed column.
package access

import (
	"crypto/x509"
	"net/netip"
	"slices"
	"strings"
	"time"

	"pgseal/internal/config"
	"pgseal/internal/pgerr"
)

// Login is what is known of a client once the server has accepted it.
type Login struct {
	Role        string
	Address     netip.Addr
	Certificate *x509.Certificate // verified against tls.client_ca; nil without one
	Credential  bool              // the server asked for a password
}

// Profile is a role's grants with its conditions applied. Equal profiles have
// equal grants, so they can share plans.
type Profile struct {
	Name    string
	role    *config.Role // nil: no grants
	purpose bool
	unmet   string // the condition that took the grants away
}

// ProfileOf returns a login's profile. purposeSince is when its purpose was set, or zero.
func ProfileOf(cfg *config.File, login *Login, purposeSince time.Time) Profile {
	role := cfg.Roles[login.Role]
	if role == nil {
		return Profile{Name: login.Role}
	}
	if unmet := unmetCondition(cfg, role, login); unmet != "" {
		return Profile{Name: login.Role, unmet: unmet}
	}
	purpose := role.RequirePurpose && !purposeSince.IsZero() && time.Since(purposeSince) < role.PurposeTTL
	return Profile{Name: login.Role, role: role, purpose: purpose}
}

// Unconditional returns a role's profile for a login that meets its conditions.
func Unconditional(cfg *config.File, name string, purpose bool) Profile {
	role := cfg.Roles[name]
	return Profile{Name: name, role: role, purpose: purpose && role != nil && role.RequirePurpose}
}

func unmetCondition(cfg *config.File, role *config.Role, login *Login) string {
	switch {
	case !login.Credential && !cfg.AllowTrust:
		return "trust"
	case role.ClientCert != "" && !carries(login.Certificate, role.ClientCert):
		return "client_cert"
	case len(role.From) > 0 && !slices.ContainsFunc(role.From, func(p netip.Prefix) bool { return p.Contains(login.Address) }):
		return "from"
	}
	return ""
}

func carries(certificate *x509.Certificate, name string) bool {
	return certificate != nil && (certificate.Subject.CommonName == name || slices.Contains(certificate.DNSNames, name))
}

// Grants returns the rights on an owning entry.
func (p Profile) Grants(entry *config.Column) config.Grants {
	if p.role == nil {
		return 0
	}
	grants := p.role.Grants[entry.Name]
	if p.awaitsPurpose(entry) {
		grants &^= config.GrantReveal
		if !p.role.MaskGranted[entry.Name] {
			grants &^= config.GrantMask
		}
	}
	return grants
}

func (p Profile) awaitsPurpose(entry *config.Column) bool {
	return p.role != nil && p.role.RequirePurpose && !p.purpose && p.role.Grants[entry.Name]&config.GrantReveal != 0
}

// ForPurpose reports whether the profile's reveals depend on a stated purpose.
func (p Profile) ForPurpose() bool { return p.purpose }

// AppendKey appends bytes that tell this profile from every other under one map.
func (p Profile) AppendKey(dst []byte) []byte {
	var flags byte
	if p.role != nil {
		flags |= 1
	}
	if p.purpose {
		flags |= 2
	}
	return append(append(dst, p.Name...), 0, flags)
}

// DenyRead returns the refusal for a column that the role may neither reveal nor mask.
func (p Profile) DenyRead(entry *config.Column) *pgerr.Error {
	return pgerr.Denied("grant.reveal", "role %q may not read sealed column %s", p.Name, entry.Name).
		WithHint("Leave the column out, or list it under roles.%s.reveal or roles.%[1]s.mask in the column map.", p.Name).
		WithColumn(entry.Name)
}

// Explain corrects a missing-grant refusal where the map has the grant and a condition withholds it.
func (p Profile) Explain(cfg *config.File, refusal *pgerr.Error) *pgerr.Error {
	if !strings.HasPrefix(refusal.Rule, "grant.") {
		return refusal
	}
	switch p.unmet {
	case "trust":
		return refusal.WithRule("login.trust").
			WithHint("The server accepted this login without a password, so it has no grants. Require one in pg_hba.conf, or set allow_trust in the column map.")
	case "client_cert":
		return refusal.WithRule("role.client_cert").
			WithHint("The role has its grants only with the client certificate named by roles.%s.client_cert.", p.Name)
	case "from":
		return refusal.WithRule("role.from").
			WithHint("The role has its grants only from the addresses in roles.%s.from.", p.Name)
	}
	if entry := cfg.Entry(refusal.Column); entry != nil && refusal.Rule == "grant.reveal" && p.awaitsPurpose(entry.Owner) {
		return refusal.WithRule("role.require_purpose").
			WithHint("State why you need it first: SET pgseal.purpose = '...'. A purpose lasts %s.", p.role.PurposeTTL)
	}
	return refusal
}
