package backchannel

import (
	"context"
	"encoding/json"
	"errors"
	"net"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
)

// ReportTo answers the questions of a source until ctx ends, and connects again whenever it has to.
// It calls tried once: when the source has taken the first report, or with the reason that it has not.
func ReportTo(ctx context.Context, name Name, report func() Report, tried func(error)) {
	once := func(err error) {
		tried(err)
		tried = func(error) {}
	}
	for again := true; again; again = cond.Sleep(ctx, Interval) {
		once(answer(ctx, name, report, func() { once(nil) }))
	}
}

func dial(ctx context.Context, name Name) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "unix", address(name))
	if err != nil {
		return nil, err
	}
	if err := checkPeer(conn); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}

// answer returns the error that ends one connection.
func answer(ctx context.Context, name Name, report func() Report, taken func()) error {
	conn, err := dial(ctx, name)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	_ = conn.SetDeadline(time.Now().Add(MaxWait)) // it fails only on a closed connection
	var asked question
	for in, out := json.NewDecoder(conn), json.NewEncoder(conn); ; {
		r := report()
		r.Round = asked.Round
		if err := out.Encode(r); err != nil {
			return err
		}
		if err := in.Decode(&asked); err != nil {
			return err
		}
		_ = conn.SetDeadline(time.Time{})
		taken()
	}
}
