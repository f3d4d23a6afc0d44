// Package acceptance tests the connector from outside. It runs the SDK's suite
// itself, and its folders hold the other tests by what they need:
//
//   - plugin needs only the binary, which it runs under the test host.
//   - cli runs the binary's commands.
//   - interop needs stock peers: nngcat, nanocat, mangos and C programs.
//   - conduit needs real Conduit, and Postgres for some tests. It has the examples and the soak.
//   - compat needs the released binaries that "make compat" builds.
//   - deploy checks the files in deploy/, the monitoring and the release archives.
//
// A table of cases with several needs is where its heaviest need is. The
// helpers that folders share are in harness, which also builds the plugin.
package acceptance
