//go:build !linux

package harness

import "syscall"

// dieWithTest leaves a child in the test's process group, which is all that
// other systems offer.
func dieWithTest() *syscall.SysProcAttr {
	return nil
}
