package catalog

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strings"

	"pgseal/internal/config"
)

// Schema holds everything that pgseal installs.
const Schema = "pgseal"

// The comments that mark a unique index as standing for a constraint. The
// constraint's own comment, if it had one, follows on a second line.
const (
	UniqueComment  = "pgseal:unique"
	PrimaryComment = "pgseal:primary"
)

// KeysComment starts the comment of an index whose sealed keys were written as
// more than a column's name. A JSON object follows, with each one's form: {"email":"lower(%s)"}.
const KeysComment = "pgseal:keys "

// TypeName returns the unquoted name, in Schema, of an entry's sealed type.
func TypeName(entry *config.Column) string {
	if entry.Owner != nil {
		entry = entry.Owner
	}
	// One byte short of the limit, for the _ of the array type.
	return shorten(entry.Name, "", 62)
}

// BlindIndexName names the index that pgseal itself adds for a search column.
func BlindIndexName(table, column string) string {
	return shorten("pgseal_"+table+"_"+column, "_hash", 63)
}

// shorten keeps long names distinct, which the server's own truncation would not.
func shorten(name, suffix string, limit int) string {
	if len(name)+len(suffix) <= limit {
		return name + suffix
	}
	sum := sha256.Sum256([]byte(name))
	suffix = "_" + hex.EncodeToString(sum[:6]) + suffix
	return strings.ToValidUTF8(name[:limit-len(suffix)], "") + suffix
}

// Settings are the parts of an entry that shape its stored values. They are
// kept as the sealed type's comment, which commits and is dumped with the type.
type Settings struct {
	Entry     string           `json:"entry"`
	Type      string           `json:"type"`
	Search    bool             `json:"search"`
	Normalize config.Normalize `json:"normalize"`
	Last4     bool             `json:"last4"`
	AAD       string           `json:"aad"`
}

// SettingsOf returns the settings that an entry asks for.
func SettingsOf(entry *config.Column) Settings {
	s := Settings{Entry: entry.Owner.Name, Type: entry.Type.String(), Search: entry.Search, Last4: entry.Mask.ShowsLast4(), AAD: entry.AAD}
	if s.Search || s.Last4 {
		s.Normalize = entry.Normalize
	}
	return s
}

// Comment returns the form in which the settings are recorded.
func (s Settings) Comment() string {
	text, _ := json.Marshal(s) // strings and booleans always encode
	return string(text)
}

func parseSettings(comment string) *Settings {
	var s Settings
	if json.Unmarshal([]byte(comment), &s) != nil || s.Entry == "" {
		return nil
	}
	return &s
}

// Changes describes each setting in which next differs.
func (s Settings) Changes(next Settings) []string {
	var changes []string
	note := func(name string, from, to any) {
		if from != to {
			changes = append(changes, fmt.Sprintf("%s: %v -> %v", name, from, to))
		}
	}
	orNone := func(n config.Normalize) config.Normalize {
		if n == "" {
			return "none"
		}
		return n
	}
	note("name", s.Entry, next.Entry)
	note("type", s.Type, next.Type)
	note("search", s.Search, next.Search)
	note("normalize", orNone(s.Normalize), orNone(next.Normalize))
	note("last4", s.Last4, next.Last4)
	note("aad", s.AAD, next.AAD)
	return changes
}
