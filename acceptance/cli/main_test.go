package cli

import (
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
