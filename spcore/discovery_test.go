package spcore_test

import (
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/matryer/is"
	"golang.org/x/net/dns/dnsmessage"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// Linux has all of 127/8 on its loopback interface.
const ip1, ip2, ip3 = "127.0.0.1", "127.0.0.2", "127.0.0.3"

func freePort(t testing.TB) string {
	_, port, _ := net.SplitHostPort(kit.FreeAddress(t))
	return port
}

func needIPv6(t testing.TB) {
	t.Helper()
	l, err := net.Listen("tcp", "[::1]:0")
	if err != nil {
		t.Skip("needs ::1")
	}
	l.Close()
}

// fleet is workers that listen on one port of several addresses.
func fleet(t *testing.T, scheme string, cfg spcore.PullConfig, ips ...string) (pulls []*spcore.PullSocket, port string) {
	t.Helper()
	kit.LinuxOnly(t)
	port = freePort(t)
	for _, ip := range ips {
		pull := newPull(t, cfg)
		listen(t, pull, scheme+"://"+net.JoinHostPort(ip, port))
		pulls = append(pulls, pull)
	}
	return pulls, port
}

func following(log *kit.Log) spcore.Options {
	return spcore.Options{DiscoveryInterval: 5 * time.Millisecond, Logger: log.Logger()}
}

// awaitLinksTo waits until s can use exactly one link to each of ips, which are in order.
func awaitLinksTo(t *testing.T, s socket, ips ...string) {
	t.Helper()
	kit.Eventually(t, "the links go to "+strings.Join(ips, ", "), func() bool {
		var got []string
		for _, peer := range s.Stats().Peers {
			ip, _, _ := net.SplitHostPort(peer.Address)
			got = append(got, ip)
		}
		slices.Sort(got)
		return slices.Equal(got, ips) && s.Peers() == len(ips)
	})
}

func TestDiscoveryFollowsTheName(t *testing.T) {
	for _, scheme := range []string{"tcp", "tls+tcp", "ws"} {
		for name, acks := range map[string]spcore.AckMode{"plain": spcore.AcksOff, "acked": spcore.AcksAuto} {
			t.Run(scheme+"/"+name, func(t *testing.T) {
				log, ca, h := kit.NewLog(t), kit.NewCA(t), newHost(t)
				options := following(log)
				options.TLS = identity(ca, ca.Issue(t, h.name, time.Hour)) // for the name, not for any IP address
				pulls, port := fleet(t, scheme, spcore.PullConfig{Options: spcore.Options{TLS: options.TLS}, Acks: acks}, ip1, ip2, ip3)
				push := newPush(t, spcore.PushConfig{Options: options, Acks: spcore.AcksAuto})
				check(t, push.Dial("dns+"+scheme+"://"+h.name+":"+port))
				log.Await(t, "look-up failed")

				h.set(ip1, ip2, ip2)
				awaitLinksTo(t, push, ip1, ip2)
				h.set(ip3, ip2)
				awaitLinksTo(t, push, ip2, ip3)
				h.set(ip1)
				awaitLinksTo(t, push, ip1)
				sendNumbers(t, push, 0, 10)
				expectNumbers(t, pulls[0], 0, 10)
				is.New(t).Equal(log.Count("link lost"), 0)
			})
		}
	}
}

func TestVanishedWorkerFinishesItsWork(t *testing.T) {
	is, log, h := is.New(t), kit.NewLog(t), newHost(t, ip1)
	pulls, port := fleet(t, "tcp", spcore.PullConfig{Acks: spcore.AcksAuto}, ip1, ip2)
	push := newPush(t, spcore.PushConfig{Options: following(log), Acks: spcore.AcksAuto})
	is.NoErr(push.Dial("dns+tcp://" + h.name + ":" + port))
	sendNumbers(t, push, 0, 5)
	unfinished := recvUnconfirmed(t, pulls[0], 5)

	h.set(ip2)
	log.Await(t, "address is gone")
	sendNumbers(t, push, 5, 10)
	expectNumbers(t, pulls[1], 5, 10)

	h.set(ip1, ip2)
	h.awaitLookUps(t)
	is.Equal(len(pulls[0].Stats().Peers), 1) // no second link beside the one that drains
	for _, m := range unfinished {
		m.Receipt().Ack()
	}
	is.NoErr(push.Flush(kit.Context(t)))
	awaitLinksTo(t, push, ip1, ip2)
	is.Equal(push.Stats().Acknowledged.Sent, uint64(10))
}

func TestFailedLookUpChangesNothing(t *testing.T) {
	needIPv6(t)
	is, log, h := is.New(t), kit.NewLog(t), newHost(t, ip1, "::1")
	_, port := fleet(t, "tcp", spcore.PullConfig{}, ip1, "::1")
	push := newPush(t, spcore.PushConfig{Options: following(log)})
	is.NoErr(push.Dial("dns+tcp://" + h.name + ":" + port))
	awaitLinksTo(t, push, ip1, "::1")
	for _, failing := range [][]dnsmessage.Type{{dnsmessage.TypeA}, {dnsmessage.TypeAAAA}, {dnsmessage.TypeA, dnsmessage.TypeAAAA}} {
		h.fail(failing...)
		h.awaitLookUps(t)
		h.fail()
		h.awaitLookUps(t)
	}
	// The name must not vanish between the two questions of one look-up.
	h.fail(dnsmessage.TypeA, dnsmessage.TypeAAAA)
	h.awaitLookUps(t)
	h.set()
	h.fail()
	h.awaitLookUps(t)
	is.Equal([]int{log.Count("address is gone"), log.Count("link up"), push.Peers()}, []int{0, 2, 2})

	h.set("::1")
	awaitLinksTo(t, push, "::1")
}

func TestDiscoveryStopsAtMaxPeers(t *testing.T) {
	log, h := kit.NewLog(t), newHost(t, ip3, ip2, ip1)
	_, port := fleet(t, "tcp", spcore.PullConfig{}, ip1, ip2, ip3)
	options := following(log)
	options.MaxPeers = 2
	push := newPush(t, spcore.PushConfig{Options: options})
	check(t, push.Dial("dns+tcp://"+h.name+":"+port))
	log.Await(t, "more addresses than maxPeers")
	h.awaitLookUps(t)
	awaitLinksTo(t, push, ip1, ip2)

	check(t, push.Remove(kit.Context(t), "dns+tcp://"+h.name+":"+port))
	is.New(t).Equal(len(push.Stats().Peers), 0)
}

func TestDialFallsThroughToTheNextAddress(t *testing.T) {
	for name, occupy := range map[string]func(t *testing.T, address string){
		"refused": func(*testing.T, string) {},
		"wrong protocol": func(t *testing.T, address string) {
			listen(t, newPush(t, spcore.PushConfig{}), "tcp://"+address)
		},
		"full": func(t *testing.T, address string) {
			full := newPull(t, spcore.PullConfig{Options: spcore.Options{MaxPeers: 1}})
			connect(t, newPush(t, spcore.PushConfig{}), full, "tcp://"+address)
		},
		"silent": func(t *testing.T, address string) {
			l, err := net.Listen("tcp", address)
			check(t, err)
			t.Cleanup(func() { l.Close() })
		},
	} {
		t.Run(name, func(t *testing.T) {
			_, port := fleet(t, "tcp", spcore.PullConfig{}, ip2)
			occupy(t, ip1+":"+port)
			push := newPush(t, spcore.PushConfig{Options: spcore.Options{HandshakeTimeout: 500 * time.Millisecond}, Acks: spcore.AcksAuto})
			check(t, push.Dial("tcp://"+newHost(t, ip1, ip2).name+":"+port))
			awaitLinksTo(t, push, ip2)
		})
	}
}
