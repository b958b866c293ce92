//go:build unix && !linux

package keyring

// forbidDumps has nothing to add to the size limit on these systems.
func forbidDumps() error { return nil }
