// Package audit writes, checks and reads the audit log: one JSON line for
// each event, chained with a keyed MAC.
package audit

import "time"

// Event is one record. No field may hold a protected value.
type Event struct {
	Time    time.Time `json:"time"`
	Kind    string    `json:"kind"`    // statement, login, key, schema or config
	Outcome string    `json:"outcome"` // ok, denied, unsupported or error

	Role        string `json:"role,omitempty"`
	Actor       string `json:"actor,omitempty"`
	Address     string `json:"address,omitempty"`
	Application string `json:"application,omitempty"`
	Purpose     string `json:"purpose,omitempty"`

	// Columns lists every map entry concerned; the next four say how.
	Columns  []string `json:"columns,omitempty"`
	Revealed []string `json:"revealed,omitempty"`
	Masked   []string `json:"masked,omitempty"`
	Searched []string `json:"searched,omitempty"`
	Written  []string `json:"written,omitempty"`

	Rows        int64    `json:"rows,omitempty"`
	PrimaryKeys []string `json:"primary_keys,omitempty"`
	DurationUS  int64    `json:"duration_us,omitempty"`
	Statement   string   `json:"statement,omitempty"` // without literals and comments

	SQLState string `json:"sqlstate,omitempty"`
	Rule     string `json:"rule,omitempty"`
	Message  string `json:"message,omitempty"`
	Hint     string `json:"hint,omitempty"` // the change that would allow it

	Action     string `json:"action,omitempty"` // of a key, schema or config event: "rotate", "apply", "reload"
	KeyVersion string `json:"key_version,omitempty"`
	Reason     string `json:"reason,omitempty"`
}
