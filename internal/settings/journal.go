package settings

import (
	"strings"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
)

// Journal checks journal.maxSize and journal.sync, which apply if dir is set.
func (c *Checker) Journal(dir, maxSize, sync string) journal.Options {
	options := journal.Options{MaxSize: int64(c.Size("journal.maxSize", maxSize, "1KiB", "1024TiB"))}
	if !strings.EqualFold(sync, "always") {
		var err error
		if options.SyncInterval, err = ParseDuration(sync); err != nil || options.SyncInterval < time.Millisecond {
			c.Fail("journal.sync", sync, "always, or a duration of 1ms or more, such as 500ms"+DidYouMean(sync, []string{"always"}))
		}
	}
	OnlyWith(c, dir != "" || options.MaxSize == 1<<30, "journal.dir", "journal.maxSize", maxSize, "1GiB")
	OnlyWith(c, dir != "", "journal.dir", "journal.sync", strings.ToLower(sync), "always")
	return options
}
