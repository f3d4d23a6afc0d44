// Package outage recognizes the errors of a target that cannot be reached.
package outage

import "regexp"

// phrases has whole phrases, because a table or a value may well be called "connection".
var phrases = regexp.MustCompile(`(?i)\bconn(ection)? (is |was |has been )?(closed|refused|reset|lost|timed out)|` +
	`\b(closed|lost|bad|invalid|terminating|no) (network )?connection\b|(failed to|unable to|cannot|could not) connect\b|` +
	`not connected|broken pipe|unexpected EOF|i/o timeout|no route to host`)

// Is reports whether an error's text says that the connection has failed, so that no record is at fault.
//
// An outage is otherwise known by the lack of successes. But Conduit acks a record that a
// filter drops like one that is written, so behind a filter the text is the only sign.
func Is(reason string) bool { return phrases.MatchString(reason) }
