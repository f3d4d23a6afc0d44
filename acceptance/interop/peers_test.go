package interop

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"testing"
	"time"

	"go.nanomsg.org/mangos/v3"
	mangospub "go.nanomsg.org/mangos/v3/protocol/pub"
	mangospull "go.nanomsg.org/mangos/v3/protocol/pull"
	mangospush "go.nanomsg.org/mangos/v3/protocol/push"
	mangosrep "go.nanomsg.org/mangos/v3/protocol/rep"
	mangosreq "go.nanomsg.org/mangos/v3/protocol/req"
	"go.nanomsg.org/mangos/v3/protocol/respondent"
	mangossub "go.nanomsg.org/mangos/v3/protocol/sub"
	"go.nanomsg.org/mangos/v3/protocol/surveyor"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// meeting is where, and how, a stock peer meets one of our sockets.
type meeting struct {
	url         string
	peerListens bool
	ca, id      kit.Identity
}

// meet starts our socket and then the peer, and waits until they are joined.
func (m meeting) meet(t *testing.T, ours endpoint, peer stockPeer, protocol, say string) *kit.Log {
	t.Cleanup(func() { harness.Abort(ours) })
	if m.peerListens {
		harness.Check(t, ours.Dial(m.url))
	} else {
		harness.Check(t, ours.Listen(m.url))
	}
	log := peer(t, m, protocol, say)
	harness.Check(t, ours.WaitPeers(kit.Context(t), 1))
	return log
}

// A stockPeer runs a socket of the protocol until the test ends. It sends say
// again and again, or as each reply, or subscribes to it, and writes what it receives to the log.
type stockPeer func(t *testing.T, m meeting, protocol, say string) *kit.Log

func catPeer(name string) stockPeer {
	return func(t *testing.T, m meeting, protocol, say string) *kit.Log {
		if _, err := exec.LookPath(name); err != nil {
			kit.Missing(t, name)
		}
		args := []string{"--" + protocol, map[bool]string{true: "--bind", false: "--connect"}[m.peerListens], m.url}
		if name == "nngcat" && !m.peerListens {
			args = append(args, "--async")
		}
		if protocol == "sub" {
			args = append(args, "--subscribe", say)
		} else if protocol != "pull" {
			args = append(args, "--data", say)
		}
		if name == "nngcat" && protocol == "surveyor" {
			// NNG 1.5 can deadlock if a survey starts just as the last one's second runs out.
			args = append(args, "--interval", "2")
		} else if protocol == "push" || protocol == "pub" || protocol == "surveyor" {
			args = append(args, "--interval", "1")
		}
		if protocol != "push" && protocol != "pub" {
			args = append(args, "--ascii")
		}
		if harness.UsesTLS(m.url) {
			args = append(args, "--cacert", m.ca.CertFile, "--cert", m.id.CertFile, "--key", m.id.KeyFile)
		}
		return harness.StartProgram(t, name, args...).Out
	}
}

func mangosPeer(t *testing.T, m meeting, protocol, say string) *kit.Log {
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	s := harness.NewMangos(t, map[string]func() (mangos.Socket, error){
		"push": mangospush.NewSocket, "pull": mangospull.NewSocket, "surveyor": surveyor.NewSocket, "respondent": respondent.NewSocket,
		"pub": mangospub.NewSocket, "sub": mangossub.NewSocket, "req": mangosreq.NewSocket, "rep": mangosrep.NewSocket,
	}[protocol])
	if protocol == "sub" {
		harness.Check(t, s.SetOption(mangos.OptionSubscribe, say))
	}
	options := map[string]any{}
	if harness.UsesTLS(m.url) {
		pair, err := tls.LoadX509KeyPair(m.id.CertFile, m.id.KeyFile)
		harness.Check(t, err)
		authority, err := os.ReadFile(m.ca.CertFile)
		harness.Check(t, err)
		roots := x509.NewCertPool()
		roots.AppendCertsFromPEM(authority)
		options[mangos.OptionTLSConfig] = &tls.Config{Certificates: []tls.Certificate{pair}, RootCAs: roots, ServerName: "localhost"}
	}
	if m.peerListens {
		harness.Check(t, s.ListenOptions(m.url, options))
	} else {
		options[mangos.OptionDialAsynch] = true
		harness.Check(t, s.DialOptions(m.url, options))
	}
	log, pace := new(kit.Log), time.Tick(50*time.Millisecond)
	running.Go(func() {
		for t.Context().Err() == nil {
			if protocol == "push" || protocol == "pub" || protocol == "req" || protocol == "surveyor" {
				_ = s.Send([]byte(say))
			}
			if protocol == "pub" { // nothing else holds it back
				<-pace
				continue
			}
			if protocol == "push" {
				continue
			}
			if got, err := s.Recv(); err == nil {
				fmt.Fprintf(log, "%s\n", got)
			}
			if protocol == "respondent" || protocol == "rep" {
				_ = s.Send([]byte(say))
			}
		}
	})
	return log
}

type endpoint interface {
	Listen(address string) error
	Dial(address string) error
	WaitPeers(ctx context.Context, n int) error
	Shutdown(ctx context.Context) error
}
