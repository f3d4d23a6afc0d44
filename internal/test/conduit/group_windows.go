package conduit

import "syscall"

func ownProcessGroup() *syscall.SysProcAttr { return nil }

// KillAll is Kill: Windows has no process group to end.
func (c *Conduit) KillAll() { c.Kill() }
