// Package cause reads from the text of a target's error why a write has failed.
package cause

import "regexp"

// These have whole phrases, because a table or a value may well be called "connection" or "duplicate".
var (
	connection = regexp.MustCompile(`(?i)\bconn(ection)? (is |was |has been )?(closed|refused|reset|lost|timed out)|` +
		`\b(closed|lost|bad|invalid|terminating|no) (network )?connection\b|(failed to|unable to|cannot|could not) connect\b|` +
		`not connected|broken pipe|unexpected EOF|i/o timeout|no route to host`)
	otherRow = regexp.MustCompile(`(?i)\bSQLSTATE (23001|23503|23505|23P01)\b|\b(unique|violates exclusion|reference) (key )?(constraint|index|violation)|` +
		`\bforeign key\b|\bduplicate (key|entry)\b|\b(parent key not|child record) found`)
)

// IsConnection reports whether an error says that the connection has failed, so that no record is at fault.
//
// An outage is otherwise known by the lack of successes. But Conduit acks a record that a
// filter drops like one that is written, so behind a filter the text is the only sign.
func IsConnection(reason string) bool { return connection.MatchString(reason) }

// IsOtherRow reports whether an error names a constraint between rows, such as a unique
// index or a foreign key. The target is then a table that works, and the write may succeed at another time.
func IsOtherRow(reason string) bool { return otherRow.MatchString(reason) }
