// Package cputime gives benchmarks a figure that holds on a busy machine.
package cputime

import (
	"syscall"
	"testing"
)

// Measure starts counting the whole process's user and system time. The
// function that it returns reports that as cpu-ns/op.
func Measure(b *testing.B) (report func()) {
	used := func() int64 {
		var usage syscall.Rusage
		if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
			b.Fatal(err)
		}
		return usage.Utime.Nano() + usage.Stime.Nano()
	}
	start := used()
	return func() { b.ReportMetric(float64(used()-start)/float64(b.N), "cpu-ns/op") }
}
