package destination

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/backchannel"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/plugin"
)

func TestLockstepIsReportedUnlessPeersConfirmAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is, overlapped := is.New(t), false
		d := &destination{ledger: ledger.New(), server: plugin.Handover{Overlapped: func() bool { return overlapped }}}
		d.startRelay()
		defer d.relay.stop()
		reportedAfterRoundsOf := func(wait time.Duration) bool {
			for range quickRounds + 1 {
				d.lockstep.observe(d.ledger, 1)
				tag := d.ledger.Add(nil, "")
				time.Sleep(wait) // on the fake clock
				d.ledger.Settle(tag, nil)
			}
			return d.relay.report().Lockstep
		}
		is.True(reportedAfterRoundsOf(time.Second))
		is.True(!reportedAfterRoundsOf(time.Millisecond))
		is.True(reportedAfterRoundsOf(time.Second))

		time.Sleep(backchannel.LockstepLasts)
		report := d.relay.report()
		is.True(!report.Lockstep && report.MayLockstep) // no records reach it
		overlapped = true
		is.True(!d.relay.report().MayLockstep)
	})
}
