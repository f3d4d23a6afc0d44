package ack

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

func (w *world) upTo(d time.Duration) time.Duration {
	return time.Duration(w.random.Int64N(int64(d/step))) * step
}

// histories strikes random workers, some of them with several faults at once.
func histories(t *testing.T, prepare func(*world, *machine), faults []func(*world, *machine), check func(w *world, late int) bool) {
	t.Parallel()
	for seed := range uint64(300) {
		w := newWorld(t, seed, 300)
		for i := range 2 + w.random.IntN(3) {
			m := w.add(fmt.Sprint("m", i))
			m.redial = w.upTo(10 * time.Second)
			prepare(w, m)
		}
		w.runFor(3 * time.Second)
		for range 8 {
			w.runFor(w.upTo(8 * time.Second))
			faults[w.random.IntN(len(faults))](w, w.machines[w.random.IntN(len(w.machines))])
		}
		if late := w.finish(); !check(w, late) {
			t.Fatalf("seed %d: row %d was written late; the sender warned %d times", seed, late, w.log.count)
		}
	}
}

func reset(_ *world, m *machine) {
	if m.cable != nil {
		m.cable.sender.End(errClosed)
	}
}

func kill(w *world, m *machine)          { w.kill(m, w.upTo(25*time.Second)) }
func cutOff(w *world, m *machine)        { m.cutUntil = w.now.Add(w.upTo(time.Minute)) }
func freeze(w *world, m *machine)        { m.frozenUntil = w.now.Add(w.upTo(time.Minute)) }
func restartSender(w *world, _ *machine) { w.startSender(w.roster) }

func loseRoster(w *world, _ *machine) {
	w.rosterWasLost = true
	w.startSender(nil)
}

// stall has a worker write nothing for a long time, as one that batches does, and cuts it off meanwhile.
func stall(w *world, m *machine) {
	speed := m.speed
	m.speed = 0
	w.runFor(time.Second)
	cutOff(w, m)
	[]func(*world, *machine){restartSender, reset, startNamesake}[w.random.IntN(3)](w, m)
	w.runFor(w.upTo(40 * time.Second))
	m.speed = speed
}

// startNamesake starts a second worker under m's name, on another host.
func startNamesake(w *world, m *machine) {
	if m.cable != nil && m.cable.sender.err == nil && !slices.ContainsFunc(w.machines, func(o *machine) bool { return o != m && o.name == m.name }) {
		m.cutUntil = w.now.Add(time.Minute)
		w.add(m.name)
		if w.random.IntN(2) == 0 {
			restartSender(w, m)
		}
	}
}

func inOrder(_ *world, late int) bool { return late < 0 }

// Workers are away for longer than the grace, but their leases end in time.
func TestNoRowIsWrittenLateByWorkersThatCanDropTheirLeftovers(t *testing.T) {
	histories(t, func(w *world, m *machine) { m.nackRate = w.random.IntN(2) * 3 },
		[]func(*world, *machine){reset, kill, cutOff, freeze, restartSender, stall}, inOrder)
}

func TestNoRowIsWrittenLateByAJournalThatIsBackWithinTheGrace(t *testing.T) {
	brief := func(w *world, m *machine) {
		if m.cable != nil {
			w.kill(m, w.upTo(4*time.Second))
		}
	}
	histories(t, func(w *world, m *machine) { m.keeps, m.speed, m.redial = w.random.IntN(2) == 0, 3, m.redial/3 },
		[]func(*world, *machine){reset, brief, restartSender, loseRoster}, func(w *world, late int) bool {
			// Only a sender that has lost its roster, and hears of none in time, can fail to wait.
			return late < 0 || w.rosterWasLost && w.log.count > 0
		})
}

func TestALateWriteThatNothingCouldPreventIsLoggedAtBothEnds(t *testing.T) {
	lateWrites := 0
	histories(t, func(w *world, m *machine) { m.keeps = w.random.IntN(2) == 0 },
		[]func(*world, *machine){reset, kill, cutOff, freeze, restartSender, stall}, func(w *world, late int) bool {
			if late >= 0 {
				lateWrites++
			}
			// A restarted worker learns that it was late from the sender, who forgets that if it restarts too.
			workerKnows := slices.ContainsFunc(w.machines, func(m *machine) bool { return m.log.count > 0 })
			return late < 0 || w.log.count > 0 && (workerKnows || w.starts > 1)
		})
	if lateWrites == 0 {
		t.Error("no history had a late write")
	}
}
