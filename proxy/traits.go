package proxy

import (
	"bytes"

	"pgseal/internal/lexer"
)

const purposeSetting = "pgseal.purpose"

// traits are what a statement does to its session, as far as its words tell.
type traits uint32

const (
	controlsTransaction traits = 1 << iota // may commit, or undo a SET
	beginsTransaction
	endsTransaction
	undoesSavepoint
	// takesNoSnapshot marks statements that may come before SET TRANSACTION,
	// which a question to the backend would make fail.
	takesNoSnapshot
	changesCatalog
	mayMakeTemporary
	changesSearchPath
	changesSettings // those that pgseal reads
	mayStatePurpose
	mayWrite
	copiesIn
	fetches  // its rows come from a cursor
	executes // runs a prepared statement
	prepares
	deallocates // the target, or everything when there is none
	changesCursor
	truncates

	// sequencing are the traits that change how the statements after them are planned.
	sequencing = controlsTransaction | changesCatalog | changesSearchPath | changesSettings | prepares | deallocates | changesCursor
)

func (t traits) any(of traits) bool { return t&of != 0 }

// classify returns a statement's traits, and the prepared statement or cursor that it names.
func classify(st *lexer.Statement) (t traits, target string) {
	word := func(i int) []byte {
		if i < len(st.Names) {
			return st.Names[i]
		}
		return nil
	}
	const control = controlsTransaction | takesNoSnapshot
	switch string(word(0)) {
	case "select", "values", "table":
	case "begin", "start":
		return control | beginsTransaction, ""
	case "commit", "end", "rollback", "abort":
		if names(st, "to") {
			return control | undoesSavepoint, ""
		}
		return control | endsTransaction, ""
	case "savepoint", "release":
		return control, ""
	case "set", "reset":
		return takesNoSnapshot | changesSearchPath | settingTraits(st), ""
	case "show", "lock", "listen", "unlisten", "notify", "checkpoint", "move":
		return takesNoSnapshot, ""
	case "close":
		return takesNoSnapshot | changesCursor, string(word(1))
	case "discard":
		if string(word(1)) == "all" {
			return takesNoSnapshot | deallocates | changesSearchPath | changesSettings, ""
		}
		return takesNoSnapshot | changesSearchPath, ""
	case "deallocate":
		if last := word(len(st.Names) - 1); string(last) != "all" || bytes.ContainsRune(st.SQL, '"') {
			target = string(last)
		}
		return takesNoSnapshot | deallocates, target
	case "prepare":
		if len(st.Names) == 2 {
			return control | endsTransaction, "" // PREPARE TRANSACTION
		}
		t, target = prepares, string(word(1))
	case "fetch":
		return fetches, string(word(len(st.Names) - 1))
	case "declare":
		t, target = changesCursor, string(word(1))
	case "execute":
		if t, target = executes|mayWrite, string(word(1)); mentions(st.SQL, purposeSetting) {
			t |= mayStatePurpose
		}
	case "do":
		t = changesCatalog | mayMakeTemporary | changesSettings | mayWrite
	case "create", "alter", "drop", "import", "comment":
		t = changesCatalog | mayWrite
	case "truncate":
		return truncates | mayWrite, ""
	case "copy":
		if names(st, "from") && (names(st, "stdin") || names(st, "stdout") && !names(st, "to")) {
			t = copiesIn
		}
		t |= mayWrite
	default:
		t = mayWrite
	}
	more, executed := innerTraits(st)
	if executed != nil && t.any(mayWrite) && target == "" {
		more, target = more|executes, string(executed)
	}
	return t | more, target
}

// innerTraits looks at the words after the first. executed is the name after an inner EXECUTE.
func innerTraits(st *lexer.Statement) (t traits, executed []byte) {
	for i := 1; i < len(st.Names); i++ {
		before := st.Names[i-1]
		switch string(st.Names[i]) {
		case "set_config":
			t |= changesSettings | changesSearchPath
			if mentions(st.SQL, purposeSetting) {
				t |= mayStatePurpose
			}
		case "into":
			if string(before) != "insert" && string(before) != "merge" {
				t |= changesCatalog | mayWrite
			}
		case "create":
			t |= changesCatalog | mayWrite
		case "temp", "temporary", "pg_temp":
			t |= mayMakeTemporary
		case "execute":
			first := string(st.Names[0])
			if i+1 < len(st.Names) && (first == "explain" || first == "create" && string(before) == "as") {
				executed = st.Names[i+1]
			}
		}
	}
	return t, executed
}

func settingTraits(st *lexer.Statement) traits {
	if mentions(st.SQL, purposeSetting) || names(st, "pgseal") && names(st, "purpose") {
		return changesSettings | mayStatePurpose
	}
	for _, name := range st.Names {
		switch string(bytes.ToLower(name)) {
		case "all", "datestyle", "timezone", "time", "names", "client_encoding", "standard_conforming_strings",
			"pgseal", "pgseal.actor":
			return changesSettings
		}
	}
	return 0
}

func names(st *lexer.Statement, word string) bool {
	for _, name := range st.Names {
		if string(name) == word {
			return true
		}
	}
	return false
}

// mentions finds a lower-case word anywhere, strings included.
func mentions(sql []byte, word string) bool {
	return bytes.Contains(bytes.ToLower(sql), []byte(word))
}
