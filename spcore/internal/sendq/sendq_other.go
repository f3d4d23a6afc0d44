//go:build !linux

package sendq

func length(int) int         { return 0 }
func isTCP(int) bool         { return false }
func bufferSize(int) int     { return 0 }
func setBufferSize(int, int) {}
func hasRoom(uintptr) bool   { return true }
