// Package version names the release that this binary was built from.
package version

// Version is stamped in by the Makefile with -ldflags -X. Without that it is
// the version in connector.yaml.
var Version = "v0.2.0"
