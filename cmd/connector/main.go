// Command connector is the sp plugin for Conduit, and a command-line SP client.
package main

import (
	"os"

	sp "github.com/conduitconnectorsp/conduit-connector-sp"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cli"
)

func main() {
	os.Exit(cli.Main(sp.Connector, os.Args[1:]))
}
