// Package audit writes, checks and reads the audit log: one JSON line for
// each event, chained with a keyed MAC.
package audit

import "time"

// Event is what a record says. No field may hold a protected value. Long
// fields are shortened, and a zero Time means now.
type Event struct {
	Time    time.Time `json:"time"`
	Kind    string    `json:"kind"`    // statement, login, key, schema, config or log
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

// Refused reports whether pgseal turned the request down, by policy or as unsupported.
func (e *Event) Refused() bool {
	return e.Outcome == "denied" || e.Outcome == "unsupported"
}

// Record is an Event in its place in a chain.
type Record struct {
	Seq uint64 `json:"seq"`
	Event
	Chain string `json:"chain"`
}

// Checkpoint names a record that was on disk at some time. Kept away from the
// file, it shows whether the file has lost its end.
type Checkpoint struct {
	Chain string
	Seq   uint64
	MAC   string
	Time  time.Time
}

// The events that the log writes about itself.
const (
	kindLog      = "log"
	actionRepair = "repair" // a torn line was taken off the end
	actionLoss   = "loss"   // Rows events found no room in memory while the log could not be written
)
