// Command broker is a NATS server with one JetStream stream, named after its
// one subject, "bench". It prints a line once it is ready, and runs until killed.
//
//	broker HOST:PORT memory|file DIRECTORY
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/netip"
	"os"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) != 4 {
		log.Fatal("usage: broker HOST:PORT memory|file DIRECTORY")
	}
	if err := start(os.Args[1], os.Args[2], os.Args[3]); err != nil {
		log.Fatal(err)
	}
	fmt.Println("ready")
	select {}
}

func start(hostPort, storage, dir string) error {
	address, err := netip.ParseAddrPort(hostPort)
	if err != nil {
		return err
	}
	s, err := server.NewServer(&server.Options{Host: address.Addr().String(), Port: int(address.Port()), JetStream: true, StoreDir: dir, NoSigs: true})
	if err != nil {
		return err
	}
	if s.Start(); !s.ReadyForConnections(10 * time.Second) {
		return errors.New("the NATS server did not start")
	}
	conn, err := nats.Connect(s.ClientURL())
	if err != nil {
		return err
	}
	defer conn.Close()
	js, err := jetstream.New(conn)
	if err != nil {
		return err
	}
	stream := jetstream.StreamConfig{Name: "bench", MaxBytes: 1 << 30, Storage: jetstream.FileStorage}
	if storage == "memory" {
		stream.Storage = jetstream.MemoryStorage
	}
	_, err = js.CreateStream(context.Background(), stream)
	return err
}
