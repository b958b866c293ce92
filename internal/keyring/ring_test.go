package keyring

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"pgseal/crypto"
	"pgseal/internal/pgerr"
	"pgseal/internal/stored"
)

func counting(calls *atomic.Int64) Options {
	return Options{OnCall: func(string, time.Duration, error) { calls.Add(1) }}
}

func (f *fixture) seals(r *Ring) int64 {
	keys, err := r.Status(f.Context())
	f.must(err)
	return keys[0].Seals
}

func TestSealFillsTheMembers(t *testing.T) {
	f := newFixture(t, "")
	r := f.open(Options{})
	v := f.seal(r, f.ssn, "123-45-6789")
	equal(t, "members", fmt.Sprintf("%q %d %d %s", v.Encrypted[:3], len(v.Hash), len(v.NextHash), v.Last4), `"\x02k1" 32 0 6789`)
	equal(t, "value", f.read(r.NewOpener(), f.ssn, v), "123-45-6789")
	equal(t, "in another column", f.read(r.NewOpener(), f.note, v), pgerr.CodeCorrupt)
	keys, err := r.View().Column(f.ssn)
	f.must(err)
	for _, padding := range []int{0, 100} {
		for _, room := range []int{0, 20, 200} {
			hash, err := keys.Hash(append(make([]byte, 0, room), "kept"...), []byte("123 45 6789"+strings.Repeat(" ", padding)))
			f.must(err)
			equal(t, "hash", string(hash), "kept"+string(v.Hash))
		}
	}
	view := r.View()
	f.must(r.Barrier(t.Context()))
	f.must(r.Refresh(t.Context(), f.cfg))
	equal(t, "the view while nothing changes", r.View(), view)
}

func TestUnknownVersionIsFetched(t *testing.T) {
	f := newFixture(t, "")
	ahead, behind := f.open(Options{}), f.open(Options{})
	f.rotate(ahead, Data, Current)
	v := f.seal(ahead, f.ssn, "new")
	equal(t, "value", f.read(behind.NewOpener(), f.ssn, v), "new")
	v.Encrypted[2] = '9'
	equal(t, "a version that never was", f.read(behind.NewOpener(), f.ssn, v), pgerr.CodeCorrupt)
}

func TestOldKeysAreBorrowed(t *testing.T) {
	f := newFixture(t, "history_ttl: 0s")
	admin := f.open(Options{})
	old := f.seal(admin, f.ssn, "old")
	f.rotate(admin, Data, Current)
	var calls atomic.Int64
	o := f.open(counting(&calls)).NewOpener()
	equal(t, "calls for the secret and two current keys", calls.Swap(0), 3)
	for range 2 {
		for range 3 {
			equal(t, "value", f.read(o, f.ssn, old), "old")
		}
		o.Release()
		equal(t, "calls in a statement", calls.Swap(0), 1)
	}
}

func TestOldKeysAreSharedAndExpire(t *testing.T) {
	f := newFixture(t, "history_ttl: 2s")
	admin := f.open(Options{})
	old := f.seal(admin, f.ssn, "old")
	f.rotate(admin, Data, Current)
	var calls atomic.Int64
	r := f.open(Options{OnCall: func(string, time.Duration, error) {
		calls.Add(1)
		time.Sleep(50 * time.Millisecond) // so that the readers overlap
	}})
	calls.Store(0)
	var readers sync.WaitGroup
	for range 20 {
		readers.Go(func() { equal(t, "value", f.read(r.NewOpener(), f.ssn, old), "old") })
	}
	readers.Wait()
	equal(t, "calls", calls.Load(), 1)
	f.eventually("the key is dropped", func() bool { return r.View().columns["t.ssn"].versions["k1"].loaded.Load() == nil })
}

func TestOutageSparesLoadedKeys(t *testing.T) {
	f := newFixture(t, "")
	r := f.open(Options{})
	old := f.seal(r, f.ssn, "old")
	f.rotate(r, Data, Current)
	current, record := f.seal(r, f.ssn, "current"), f.seal(r, f.note, "record")
	outcomes := func() string {
		o := r.NewOpener()
		o.Prefetch(t.Context(), f.note, [][]byte{record.Encrypted})
		return fmt.Sprintln(f.read(o, f.ssn, current), f.sealCode(r, f.ssn), f.read(o, f.ssn, old), f.read(o, f.note, record), f.sealCode(r, f.note))
	}
	f.must(os.Chmod(f.keyFile, 0o644))
	r.checkRoot(t.Context())
	equal(t, "during", outcomes(), "current ok 58000 58000 58000\n")
	f.must(os.Chmod(f.keyFile, 0o600))
	equal(t, "after", outcomes(), "current ok old record ok\n")
}

func TestDisabledRootKeyTakesEffect(t *testing.T) {
	f := newFixture(t, "root_check: 1s")
	r := f.open(Options{})
	v := f.seal(r, f.ssn, "value")
	f.must(os.Rename(f.keyFile, f.keyFile+".away"))
	f.eventually("opening stops", func() bool { return f.read(r.NewOpener(), f.ssn, v) == pgerr.CodeUnavailable })
	equal(t, "sealing", f.sealCode(r, f.ssn), pgerr.CodeUnavailable)
	equal(t, "Err", errors.Is(r.Err(), crypto.ErrDisabled), true)
	f.must(os.Rename(f.keyFile+".away", f.keyFile))
	f.eventually("the ring recovers", func() bool { return r.Err() == nil })
	equal(t, "value", f.read(r.NewOpener(), f.ssn, v), "value")
}

func TestPrefetchIsParallelAndBounded(t *testing.T) {
	f := newFixture(t, "")
	writer := f.open(Options{})
	var values []*stored.Value
	var encrypted [][]byte
	for i := range 4 * Parallel {
		values = append(values, f.seal(writer, f.note, fmt.Sprint(i)))
		encrypted = append(encrypted, values[i].Encrypted, values[i].Encrypted)
	}
	var mu sync.Mutex
	var calls, busy, most int
	change := func(by int) {
		mu.Lock()
		defer mu.Unlock()
		busy += by
		calls, most = calls+max(by, 0), max(most, busy)
	}
	o := f.open(Options{OnCall: func(string, time.Duration, error) {
		change(1)
		time.Sleep(20 * time.Millisecond)
		change(-1)
	}}).NewOpener()
	calls, most = 0, 0
	o.Prefetch(t.Context(), f.note, encrypted)
	for i, v := range values {
		equal(t, "value", f.read(o, f.note, v), fmt.Sprint(i))
	}
	if calls != len(values) || most < 2 || most > Parallel {
		t.Errorf("%d calls for %d values, %d at once", calls, len(values), most)
	}
}

func TestSealsAreCountedAcrossProcesses(t *testing.T) {
	f := newFixture(t, "")
	a, b := f.open(Options{}), f.open(Options{})
	f.seal(a, f.ssn, "1")
	f.seal(b, f.ssn, "2")
	b.Close()
	f.eventually("both are counted", func() bool { return f.seals(a) == 2 })

	f.exec(fmt.Sprint(`UPDATE pgseal.key_uses SET seals = `, sealStop-2))
	keys, err := a.Status(t.Context())
	f.must(err)
	equal(t, "overdue", keys[0].Overdue, true)
	c := f.open(Options{})
	equal(t, "up to the limit", f.sealCode(c, f.ssn)+" "+f.sealCode(c, f.ssn)+" "+f.sealCode(c, f.ssn), "ok ok 54000")
	f.eventually("a running process stops too", func() bool { return f.sealCode(a, f.ssn) == pgerr.CodeLimit })
	f.rotate(a, Data, Current)
	equal(t, "after a rotation", f.sealCode(a, f.ssn), "ok")
}

func TestBarrierWaitsForProxies(t *testing.T) {
	f := newFixture(t, "")
	admin, proxy := f.open(Options{}), f.open(Options{Lease: time.Hour})
	f.beat(proxy)
	short, cancel := context.WithTimeout(t.Context(), 500*time.Millisecond)
	defer cancel()
	if err := admin.Barrier(short); err == nil {
		t.Fatal("the barrier did not wait")
	}
	done := make(chan error, 1)
	go func() { done <- admin.Barrier(t.Context()) }()
	f.eventually("the barrier is passed", func() bool {
		f.beat(proxy)
		return len(done) > 0
	})
	f.must(<-done)
	proxy.Close()
	f.must(admin.Barrier(t.Context()))
}

func TestProxyThatFallsBehindStops(t *testing.T) {
	f := newFixture(t, "")
	admin, proxy := f.open(Options{}), f.open(Options{Lease: time.Second})
	f.beat(proxy)
	stale, err := proxy.Epoch(t.Context())
	f.must(err)
	oldKeys, err := proxy.View().Column(f.ssn)
	f.must(err)

	f.rotate(admin, Index, Next)
	f.must(admin.Barrier(t.Context()))
	equal(t, "once the barrier has given up on it", f.sealCode(proxy, f.ssn), pgerr.CodeUnavailable)
	equal(t, "opening", f.read(proxy.NewOpener(), f.ssn, f.seal(admin, f.ssn, "1")), pgerr.CodeUnavailable)
	stalled, err := admin.Stalled(t.Context())
	f.must(err)
	equal(t, "stalled", len(stalled), 1)
	f.must(proxy.Heartbeat(t.Context(), stale))
	equal(t, "after a late heartbeat", f.sealCode(proxy, f.ssn), pgerr.CodeUnavailable)

	f.must(admin.Edit(t.Context(), func(e *Editor) error {
		e.Rotating().Phase = SearchNext
		return nil
	}))
	proxy.opts.Lease = time.Hour
	f.beat(proxy)
	equal(t, "next_hash once caught up", len(f.seal(proxy, f.ssn, "1").NextHash), 32)
	_, err = oldKeys.Hash(nil, []byte("1"))
	failsWith(t, err, "changed while the statement ran")
}

func TestOneExclusiveCommandAtATime(t *testing.T) {
	f := newFixture(t, "")
	release, err := Exclusive(t.Context(), f.pool)
	f.must(err)
	_, err = Exclusive(t.Context(), f.pool)
	failsWith(t, err, "another pgseal command")
	release()
	release, err = Exclusive(t.Context(), f.pool)
	f.must(err)
	release()
}

func TestCoreDumpsCannotBeTurnedBackOn(t *testing.T) {
	var limit unix.Rlimit
	if err := errors.Join(DisableCoreDumps(), unix.Getrlimit(unix.RLIMIT_CORE, &limit)); err != nil || limit.Max != 0 {
		t.Errorf("limit %v, %v", limit, err)
	}
}
