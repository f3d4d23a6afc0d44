package spcore_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

func refusing(bad ...int) func(_, row int) error {
	return func(_, row int) error { return failIf(slices.Contains(bad, row), errBadRow) }
}

func TestBadRowsAreRejectedInSeconds(t *testing.T) {
	var everyHundredth, inARow []int
	for i := range 20 {
		everyHundredth, inARow = append(everyHundredth, 100*i+99), append(inARow, 500+i)
	}
	for name, bad := range map[string][]int{"to the last": everyHundredth, "in a row": inARow, "at random": rand.New(rand.NewPCG(1, 0)).Perm(1900)[:20]} {
		for keys, suffix := range map[int]string{0: "", 97: " of busy keys"} {
			t.Run(name+suffix, func(t *testing.T) {
				eachTarget(t, func(tg *target) {
					tg.write, tg.keys = refusing(bad...), keys
					tg.load(2000, 0)
					tg.expect(time.Duration(1+min(keys, 1))*time.Minute, bad...) // bad rows of one key are found one after the other
				})
			})
		}
	}
}

func TestRowsWithDifferentErrorsAreRejectedAsSoon(t *testing.T) {
	for _, keys := range []int{0, 97} {
		withTarget(t, 3, batchings["one by one"], func(tg *target) {
			tg.keys, tg.write = keys, func(_, row int) error { return failIf(row%100 == 49, fmt.Errorf("no such value: %c", 'a'+row/100)) }
			tg.load(2000, 0)
			pass(time.Minute)
			for row := range uint64(2000) {
				settled, err := tg.outcome(row)
				tg.True(settled && (err != nil) == (row%100 == 49))
			}
		})
	}
}

func TestABadRowInATrickleHoldsUpNoOther(t *testing.T) {
	eachTarget(t, func(tg *target) {
		tg.write = refusing(2)
		tg.load(3, 3*time.Second)
		for written := range 5 {
			tg.load(1, 3*time.Second)
			got, _ := tg.counts()
			tg.Equal(got, written+3)
		}
		tg.expect(time.Millisecond, 2)
	})
}

func TestABadRowOfTheOnlyKeyIsRejectedOnTheWordOfItsFollowers(t *testing.T) {
	eachTarget(t, func(tg *target) {
		tg.write, tg.keys = refusing(20), 1
		tg.load(300, 0)
		tg.expect(time.Minute, 20)
	})
}

func TestNoGoodRowIsRejectedInAnOutage(t *testing.T) {
	const outage = 10 * time.Minute
	for name, tc := range map[string]struct {
		rows, keys int
		pause      time.Duration
		fails      func(row int, age time.Duration) bool
	}{
		"at a quiet moment":   {rows: 1},
		"under load":          {rows: 3000},
		"of one busy key":     {rows: 100, keys: 1},
		"behind a filter":     {rows: 2000, pause: 10 * time.Millisecond, fails: func(row int, _ time.Duration) bool { return row%10 == 0 }},
		"that comes and goes": {rows: 300, pause: time.Second, fails: func(_ int, age time.Duration) bool { return age%(8*time.Second) < 5*time.Second }},
	} {
		t.Run(name, func(t *testing.T) {
			eachTarget(t, func(tg *target) {
				tg.keys, tg.write = tc.keys, func(_, row int) error {
					return failIf(row >= 10 && tg.age() < outage && (tc.fails == nil || tc.fails(row, tg.age())), errDown)
				}
				tg.load(10, 200*time.Millisecond)
				tg.load(tc.rows, tc.pause)
				pass(outage - tg.age() - time.Second)
				_, failures := tg.counts()
				tg.True(failures < tc.rows+10*int(outage.Seconds())) // no busy loop
				if blocked := tg.push.Stats().Blocked; tc.pause < time.Second {
					tg.True(strings.Contains(blocked, "may be down") && strings.Contains(blocked, errDown.Error()) && strings.Contains(blocked, "tag-"))
				}
				tg.expect(time.Minute)
			})
		})
	}
}

func TestOtherRowsGoOnWhileOneTableIsDown(t *testing.T) {
	withTarget(t, 1, batchings["one by one"], func(tg *target) {
		tg.write = func(_, row int) error { return failIf(row%3 == 0 && tg.age() < 2*time.Minute, errDown) }
		tg.load(3000, 10*time.Millisecond)
		pass(5 * time.Second)
		written, _ := tg.counts()
		tg.Equal(written, 2000)
		tg.expect(2 * time.Minute)
	})
}

func TestAnOutageEndsInRejectionAfterItsTimeout(t *testing.T) {
	eachTarget(t, func(tg *target) {
		bad := rand.Perm(200)
		tg.write = refusing(bad...)
		tg.load(len(bad), 0)
		pass(outageTimeout - time.Second)
		settled, _ := tg.outcome(0)
		tg.True(!settled)
		tg.expect(2*time.Minute, bad...)
	})
}

func TestADeadlockAndThenAnOutageRejectNothing(t *testing.T) {
	eachTarget(t, func(tg *target) {
		var tries atomic.Int32
		tg.write = func(_, row int) error {
			if row == 5 && tries.Add(1) == 1 {
				return errDeadlock
			}
			return failIf(tg.age() > 200*time.Millisecond && tg.age() < time.Minute, errDown)
		}
		tg.load(7, 0)
		tg.expect(2 * time.Minute)
	})
}

func TestAChildIsNotRejectedBeforeItsParentIsWritten(t *testing.T) {
	for name, parent := range map[string]func(tg *target, row int) error{
		"slow":             func(_ *target, row int) error { time.Sleep(time.Duration(row) * 40 * time.Second); return nil },
		"behind a bad row": func(_ *target, row int) error { return failIf(row == 0, errBadRow) },
	} {
		t.Run(name, func(t *testing.T) {
			withTarget(t, 3, batchings["one by one"], func(tg *target) {
				var parentAt atomic.Int64 // is set by the write that counts
				tg.keys, tg.write = 1, func(_, row int) error {
					if row >= 2 {
						return failIf(row == 2 && parentAt.Load() == 0, errNoParent)
					}
					err := parent(tg, row)
					parentAt.Add(int64(row))
					return err
				}
				tg.load(2, 100*time.Millisecond)
				tg.keys = 0
				tg.load(100, 100*time.Millisecond)
				if name == "slow" {
					tg.expect(time.Minute)
				} else {
					tg.expect(time.Minute, 0)
				}
			})
		})
	}
}

func TestABrokenWorkerGetsLittleAndHasNoRowRejected(t *testing.T) {
	for name, b := range batchings {
		t.Run(name, func(t *testing.T) {
			withTarget(t, 3, b, func(tg *target) {
				tg.write = func(worker, row int) error {
					return cmp.Or(failIf(worker == 0 && row > 50, errDown), failIf(row == 2500, errBadRow))
				}
				tg.load(3000, 10*time.Millisecond)
				tg.expect(10*time.Second, 2500)
				tg.True(tg.push.Stats().Peers[0].Nacked < 200) // its even share would be 1,000
			})
		})
	}
}

func TestFailuresAtRandomRejectNothing(t *testing.T) {
	eachTarget(t, func(tg *target) {
		random := rand.New(rand.NewPCG(2, 0))
		tg.write = func(int, int) error {
			tg.mu.Lock()
			defer tg.mu.Unlock()
			return failIf(random.IntN(20) == 0, errDeadlock)
		}
		tg.load(3000, 100*time.Millisecond)
		tg.expect(time.Minute)
	})
}

func TestABadRowInATrickleOfOneKeyIsRejectedOnTheWordOfLaterOnes(t *testing.T) {
	withTarget(t, 3, batchings["one by one"], func(tg *target) {
		tg.write, tg.keys = refusing(2), 1
		tg.load(30, 2*time.Second)
		tg.expect(time.Second, 2)
	})
}

func TestASlowStreamBehindAFilterIsNotRejectedRowByRow(t *testing.T) {
	for err, most := range map[error]int{errLost: 0, errDown: 3} {
		withTarget(t, 1, batchings["one by one"], func(tg *target) {
			tg.write = func(_, row int) error { return failIf(row%2 == 0 && tg.age() < time.Minute, err) }
			tg.load(40, 2*time.Second)
			tg.NoErr(tg.push.Flush(tg.t.Context()))
			written, _ := tg.counts()
			tg.True(written >= 40-most)
		})
	}
}
