package destination

import (
	"log/slog"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// cascadeWatch warns where the target's cascade may take the children of a row that has moved to
// another parent. No record would bring them back. Claims prevent that in all cases but these two.
type cascadeWatch struct {
	log      *slog.Logger
	describe func(tag uint64) string
	// The records before the tag repeatsEnd may be repeats from an earlier run. deletes has the claims of the deletes among them.
	repeatsEnd uint64
	deletes    map[string]bool
	moveLog    reminder
}

func newCascadeWatch(c *config, describe func(uint64) string, log *slog.Logger, firstRun bool) cascadeWatch {
	w := cascadeWatch{log: log, describe: describe}
	if c.constrained() && !firstRun {
		// Those are what was in flight, and what Conduit reads again because it had not stored its position.
		w.repeatsEnd, w.deletes = 2*uint64(c.MaxInFlight), make(map[string]bool)
	}
	return w
}

// sending looks for a parent that is deleted and made again, and a row that is then moved to it.
func (w *cascadeWatch) sending(m *spcore.Message, r sentRecord) {
	if m.Tag >= w.repeatsEnd {
		w.deletes = nil
		return
	}
	for _, c := range m.Claims() {
		if r.deletes && !c.Shared {
			w.deletes[string(c.Key)] = true
		} else if c.Waits && w.deletes[string(c.Key)] {
			w.log.Warn("soon after this start a row moves to a parent that was deleted and made again; if the sender was killed and these records "+
				"are repeats, the delete's cascade takes the row's children, so compare their table with the source's", "record", w.describe(m.Tag))
			w.repeatsEnd = 0
		}
	}
}

// moveFailed is called when a move is given up, and a delete may follow before the row is set right.
func (w *cascadeWatch) moveFailed(tag uint64, reason string) {
	if w.moveLog.due(time.Now(), true) {
		w.log.Warn("a row could not be moved to another parent; if its old parent is deleted next, the target's cascade takes the row's "+
			"children with it, so compare their table with the source's", "record", w.describe(tag), "cause", reason)
	}
}
