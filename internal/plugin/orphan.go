package plugin

import (
	"context"
	"errors"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
)

// orphanLife is the longest that the plugin of a killed Conduit goes on running.
const orphanLife = orphanGrace + 2*parentCheckInterval

// OutlastOrphan calls take, and again while what it needs is in use, for as long as the
// plugin of a killed Conduit could be the reason. A Conduit can restart sooner than
// that, and it does not retry a pipeline that has failed to open.
func OutlastOrphan[T any](ctx context.Context, take func() (T, error)) (T, error) {
	for end := time.Now().Add(orphanLife); ; {
		last := time.Now().After(end)
		taken, err := take()
		inUse := errors.Is(err, errAddressInUse) || errors.Is(err, journal.ErrLocked)
		if !inUse || last || !cond.Sleep(ctx, parentCheckInterval) {
			return taken, err
		}
	}
}

// Attach is [settings.Endpoints.Attach] with [OutlastOrphan] for each address.
func Attach(ctx context.Context, e settings.Endpoints, s settings.Attachable) error {
	for _, url := range e.URLs {
		one := settings.Endpoints{URLs: []string{url}, Listen: e.Listen}
		if _, err := OutlastOrphan(ctx, func() (struct{}, error) { return struct{}{}, one.Attach(s) }); err != nil {
			return err
		}
	}
	return nil
}

// OpenJournal opens a connector's journal. It waits for an orphan to let go of it, and for room on the disk.
func OpenJournal(ctx context.Context, dir string, options journal.Options) (*journal.Journal, error) {
	return OutlastOrphan(ctx, func() (*journal.Journal, error) {
		return journal.OpenWhenRoom(ctx, dir, options, ConduitOf(ctx).Ending)
	})
}
