// Package sp is a Conduit connector for the Scalability Protocols of nanomsg,
// NNG and mangos. To compile it into Conduit, add [Connector] to the builtin
// plugins. The SP library below it is package spcore.
package sp

import (
	_ "embed"

	sdk "github.com/conduitio/conduit-connector-sdk"

	"github.com/conduitconnectorsp/conduit-connector-sp/destination"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/version"
	"github.com/conduitconnectorsp/conduit-connector-sp/source"
)

//go:generate go tool conn-sdk-cli specgen
//go:generate go run ./internal/settings/reference connector.yaml docs/reference/settings.md

//go:embed connector.yaml
var specification string

// Connector is the sp connector.
var Connector = sdk.Connector{
	NewSpecification: sdk.YAMLSpecification(specification, version.Version),
	NewSource:        source.New,
	NewDestination:   destination.New,
}
