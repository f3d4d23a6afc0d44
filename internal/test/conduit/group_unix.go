//go:build unix

package conduit

import "syscall"

func ownProcessGroup() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setpgid: true} }

// KillAll is Kill that also ends the plugins.
func (c *Conduit) KillAll() {
	select {
	case <-c.exited: // the group's number may be someone else's by now
	default:
		_ = syscall.Kill(-c.OS.Pid, syscall.SIGKILL)
	}
	c.Kill()
}
