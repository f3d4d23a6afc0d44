//go:build !linux

package main

import "fmt"

func (b *bench) shop() error {
	fmt.Println("\nNo copy of a database is measured: that needs Linux.")
	return nil
}

func (b *bench) shopCPU() error { return b.shop() }
