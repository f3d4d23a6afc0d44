package outage

import "testing"

func TestIs(t *testing.T) {
	for reason, want := range map[string]bool{
		"failed to execute query for record 0: conn closed":                           true,
		"FATAL: terminating connection due to administrator command (SQLSTATE 57P01)": true,
		"dial tcp 127.0.0.1:1: connect: connection refused":                           true,
		"driver: bad connection":                                                      true,
		`new row for relation "connection" violates check constraint "closed"`:        false,
		"connector failed: deadlock detected":                                         false,
	} {
		if Is(reason) != want {
			t.Errorf("Is(%q) = %t", reason, !want)
		}
	}
}
