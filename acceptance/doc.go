// Package acceptance tests the connector from outside: with the SDK's suite, as
// a binary under the test host, against stock peers, and in real Conduit.
package acceptance
