package plugin

import (
	"os"
	"strconv"

	"github.com/conduitio/conduit-connector-protocol/pconnector"
	"github.com/conduitio/conduit-connector-protocol/pconnector/server"
)

// MaxRecordSize returns the most that Conduit passes to a standalone plugin at
// once. A builtin is not told, and gets Conduit's default.
func MaxRecordSize() int {
	size, err := strconv.Atoi(os.Getenv(pconnector.EnvConduitConnectorMaxReceiveRecordSize))
	if err != nil || size <= 0 {
		return server.DefaultMaxReceiveRecordSize
	}
	return size
}
