// Package harness holds what the acceptance tests share: the plugin's binary,
// workers and senders under the test host, sockets, records and programs.
//
// Each folder's TestMain calls [Main], which builds the plugin once for all
// folders. The build stays in sp-acceptance under the user's cache directory,
// and can be deleted between runs.
package harness
