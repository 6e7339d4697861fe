//go:build unix

package jetstream

import (
	"strconv"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
)

func processTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	check(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// measure adds the process's CPU time, the server's included, to the results.
func measure(b *testing.B, work func()) {
	b.ReportAllocs()
	b.ResetTimer()
	before := processTime(b)
	work()
	b.ReportMetric(float64(processTime(b)-before)/1e3/float64(b.N), "cpu-µs/op")
}

// BenchmarkAppend writes 1 KB batches to 500 logs, flat out or each twice a second.
func BenchmarkAppend(b *testing.B) {
	const logs = 500
	for name, pause := range map[string]time.Duration{"flat": 0, "paced": 500 * time.Millisecond} {
		b.Run(name, func(b *testing.B) {
			s, batch := open(b, Options{Dir: b.TempDir(), beat: time.Second}), noise(1, 1000)
			measure(b, func() {
				var writers sync.WaitGroup
				for i := range logs {
					writers.Go(func() {
						log, wait := core.Key{"run", "tenant", "user", strconv.Itoa(i)}, pause*time.Duration(i)/logs
						var position uint64
						var err error
						for n := i; n < b.N && err == nil; n, wait = n+logs, pause {
							time.Sleep(wait)
							position, err = s.Append(b.Context(), log, batch, position)
						}
						if err != nil {
							b.Error(err)
						}
					})
				}
				writers.Wait()
			})
		})
	}
}

// BenchmarkRead reads a whole log of 1 KB batches.
func BenchmarkRead(b *testing.B) {
	s := open(b, Options{Dir: b.TempDir()})
	for _, length := range []int{1, 10, 10_000} {
		log, position := core.Key{strconv.Itoa(length)}, uint64(0)
		for range length {
			position = appendAll(b, s, log, position, noise(1, 1000))
		}
		b.Run(log[0], func(b *testing.B) {
			measure(b, func() {
				for range b.N {
					check(b, s.Read(b.Context(), log, 0, func([]byte, uint64) bool { return true }))
				}
			})
		})
	}
}

func BenchmarkOpen(b *testing.B) {
	dir := b.TempDir()
	measure(b, func() {
		for range b.N {
			check(b, open(b, Options{Dir: dir}).Close())
		}
	})
}
