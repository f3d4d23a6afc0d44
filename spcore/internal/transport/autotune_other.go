//go:build !linux

package transport

func letBuffersGrow(Stream) {}
