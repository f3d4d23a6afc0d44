// Package kit holds what the tests of several packages need: waiting, ports,
// certificates, a log recorder, and a proxy that cuts connections.
package kit

import (
	"context"
	"os"
	"runtime"
	"testing"
	"time"
)

// Timeout is how long a test waits for what should happen. It only decides
// how soon a broken test fails.
const Timeout = 60 * time.Second

// Context ends after Timeout, or with the test.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), Timeout)
	t.Cleanup(cancel)
	return ctx
}

// Eventually waits for a condition that has nothing to signal it.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	Within(t, Timeout, what, holds)
}

// Within is Eventually for what is known to take long.
func Within(t testing.TB, timeout time.Duration, what string, holds func() bool) {
	t.Helper()
	tick, limit := time.Tick(5*time.Millisecond), time.After(timeout)
	for !holds() {
		select {
		case <-tick:
		case <-limit:
			t.Fatalf("timed out waiting until %s", what)
		}
	}
}

// Poll is Eventually for a program that is no test. It also ends when holds fails.
func Poll(ctx context.Context, interval time.Duration, holds func() (bool, error)) error {
	for tick := time.Tick(interval); ; {
		if ok, err := holds(); ok || err != nil {
			return err
		}
		select {
		case <-tick:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Missing skips a test for the lack of something, or fails it where
// SP_TEST_REQUIRE_ALL says that nothing should be lacking.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("SP_TEST_REQUIRE_ALL") != "" {
		t.Fatalf("missing: %s", what)
	}
	t.Skipf("missing: %s", what)
}

// LinuxOnly skips a test on other systems.
func LinuxOnly(t testing.TB) {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("needs Linux")
	}
}

// ShortDir returns a temporary directory whose path leaves room for a socket's name.
func ShortDir(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "sp")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}
