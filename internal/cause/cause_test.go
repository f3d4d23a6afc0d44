package cause

import "testing"

func TestIsConnection(t *testing.T) {
	for reason, want := range map[string]bool{
		"failed to execute query for record 0: conn closed":                           true,
		"FATAL: terminating connection due to administrator command (SQLSTATE 57P01)": true,
		"dial tcp 127.0.0.1:1: connect: connection refused":                           true,
		"driver: bad connection":                                                      true,
		`new row for relation "connection" violates check constraint "closed"`:        false,
		"connector failed: deadlock detected":                                         false,
	} {
		if IsConnection(reason) != want {
			t.Errorf("IsConnection(%q) = %t", reason, !want)
		}
	}
}

func TestIsOtherRow(t *testing.T) {
	for reason, want := range map[string]bool{
		`FEHLER: doppelter Schlüsselwert verletzt Unique-Constraint »u« (SQLSTATE 23505)`:      true,
		`insert or update on table "lines" violates foreign key constraint "f"`:                true,
		`Error 1062 (23000): Duplicate entry 'a' for key 'users.email'`:                        true,
		`UNIQUE constraint failed: users.email`:                                                true,
		`The DELETE statement conflicted with the REFERENCE constraint "f"`:                    true,
		`new row for relation "duplicate" violates check constraint "unique" (SQLSTATE 23514)`: false,
		`there is no unique or exclusion constraint matching the ON CONFLICT specification`:    false,
	} {
		if IsOtherRow(reason) != want {
			t.Errorf("IsOtherRow(%q) = %t", reason, !want)
		}
	}
}
