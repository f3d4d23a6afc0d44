//go:build !linux

package main

import "fmt"

func (b *bench) network() error {
	fmt.Println("\nNo distant link is measured: that needs Linux.")
	return nil
}
