package plugin

import (
	"context"
	"fmt"
	"os"
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/host"
)

// hostEnv has the test binary act as a Conduit that a test can kill.
const hostEnv = "SP_TEST_HOST"

func TestMain(m *testing.M) {
	if url := os.Getenv(hostEnv); url != "" {
		cfg := host.Config{Binary: os.Args[1], Settings: harness.Settings{"urls": url}, ID: "orphan", Log: os.Stderr}
		source, err := host.StartSource(context.Background(), cfg, host.Pipeline{})
		fmt.Println(source.OS.Pid, err)
		select {}
	}
	harness.Main(m)
}
