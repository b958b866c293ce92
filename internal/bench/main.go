// Command bench measures pgseal against PgBouncer and direct PostgreSQL.
// Run it from the checkout on an idle machine; docs/performance.md gives the method.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"regexp"
	"syscall"
	"time"
)

type options struct {
	rounds   int
	duration time.Duration
	only     *regexp.Regexp
	binary   string
}

func main() {
	var o options
	flag.IntVar(&o.rounds, "rounds", 5, "rounds of each workload")
	flag.DurationVar(&o.duration, "time", 3*time.Second, "length of one pgbench run, in whole seconds")
	flag.StringVar(&o.binary, "binary", "", "measure this pgseal instead of building one")
	only := flag.String("only", "", "run the measurements whose names match this expression")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	var err error
	if o.only, err = regexp.Compile(*only); err == nil {
		err = run(ctx, o)
	}
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options) error {
	r := &rig{}
	defer r.close()
	if err := r.start(ctx, o.binary); err != nil {
		return err
	}
	if err := r.compare(ctx, o); err != nil {
		return err
	}
	return r.measureScale(ctx, o)
}
