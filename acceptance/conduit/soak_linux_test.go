package conduit

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/keyed"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

const (
	// The load is 2,000 updates a second, unless soakAhead are unwritten.
	soakBurst, soakTick, soakAhead = 100, 50 * time.Millisecond, 20_000
	// A longer freeze would come near routing.grace, beyond which order is not promised.
	longestFreeze = 5 * time.Second
)

// soak is examples/keyed in real Conduits, with faults.
type soak struct {
	*keyed.Run
	t      *testing.T
	random *rand.Rand
	nodes  map[string]*realConduit
	faults map[string]int
	// usage has samples of the plugins that are no longer restarted.
	usage    map[string][]usage
	progress time.Time
}

type usage struct{ megabytes, descriptors int }

func TestSoak(t *testing.T) {
	if os.Getenv("SP_TEST_SOAK") == "" {
		t.Skip(`run by "make soak"`)
	}
	duration, err := time.ParseDuration(os.Getenv("SP_TEST_SOAK"))
	seed, seedErr := strconv.ParseUint(os.Getenv("SP_TEST_SEED"), 10, 64)
	if err != nil || seedErr != nil || duration < time.Minute || conduit.Find() == "" {
		t.Fatal("it needs a DURATION of 1m or more, a number as SEED, and a Conduit in CONDUIT or on PATH")
	}
	s, begun := startSoak(t, seed), time.Now()

	// A restart would hide a leak. So after the first third, the producer and worker a only freeze and lose links.
	for time.Since(begun) < duration/3 {
		s.fault(keyed.Producer, "a", "b", "c")
	}
	s.usage = map[string][]usage{keyed.Producer: nil, "a": nil}
	for time.Since(begun) < duration {
		s.fault("b", "c")
	}
	s.expectLevelUsage()

	for s.Lost() > 0 {
		s.load(time.Second, 0)
	}
	for _, name := range []string{keyed.Producer, "a", "b", "c"} {
		s.nodes[name].stop(t)
	}
	harness.Check(t, s.Read())
	t.Logf("%s; faults: %v; links: %d", s.Run, s.faults, s.nodes[keyed.Producer].log.Count(`"link up"`))
	harness.Check(t, s.Err())
}

func startSoak(t *testing.T, seed uint64) *soak {
	root, address := kit.ShortDir(t), kit.FreeAddress(t)
	run, err := keyed.Start(root)
	harness.Check(t, err)
	t.Cleanup(func() { run.Close() })
	s := &soak{Run: run, t: t, random: rand.New(rand.NewPCG(seed, 0)), nodes: map[string]*realConduit{}, faults: map[string]int{}, progress: time.Now()}
	for i, name := range []string{keyed.Producer, "a", "b", "c"} {
		dialed := address
		if name != keyed.Producer {
			cuts := rand.New(rand.NewPCG(seed, uint64(i)))
			proxy := kit.CuttingProxy(t, "tcp://"+address, func() (_, _ int64) { return math.MaxInt64, cuts.Int64N(8 << 20) })
			dialed = strings.TrimPrefix(proxy, "tcp://")
		}
		pipeline, err := keyed.Pipeline("../../examples", name, dialed)
		harness.Check(t, err)
		s.nodes[name] = newConduit(t, pipeline)
		s.nodes[name].config.Dir = filepath.Join(root, name)
		s.nodes[name].start(t)
	}
	for s.Written == 0 {
		s.load(time.Second, soakBurst)
	}
	return s
}

func (s *soak) upTo(d time.Duration) time.Duration { return time.Duration(s.random.Int64N(int64(d))) }

// fault lets a few seconds pass, and then strikes two Conduits at once. Any may be frozen, and those of mortal ended and restarted.
func (s *soak) fault(mortal ...string) {
	s.load(2*time.Second+s.upTo(6*time.Second), soakBurst)
	// A stop comes first, since it would wait for a Conduit that is frozen.
	kinds, struck := []string{"stop", "kill", "kill with plugin", "freeze"}, make(map[string]string)
	for _, i := range slices.Sorted(slices.Values([]int{s.random.IntN(4), s.random.IntN(4)})) {
		kind, names := kinds[i], mortal
		if kind == "freeze" {
			names = []string{keyed.Producer, "a", "b", "c"}
		}
		names = slices.DeleteFunc(slices.Clone(names), func(name string) bool { return struck[name] != "" })
		name := names[s.random.IntN(len(names))]
		struck[name] = kind
		s.strike(name, kind)
	}
	s.load(s.upTo(longestFreeze), soakBurst)
	started := make(map[string]int)
	for name, kind := range struck {
		if c := s.nodes[name]; kind == "freeze" {
			harness.Check(s.t, syscall.Kill(-c.OS.Pid, syscall.SIGCONT))
		} else {
			started[name] = c.log.Count("pipeline started")
			c.start(s.t)
		}
	}
	for name, before := range started {
		for s.nodes[name].log.Count("pipeline started") == before {
			s.load(time.Second, soakBurst)
		}
	}
}

func (s *soak) strike(name, kind string) {
	s.t.Logf("%s: %s %s, with %d written", time.Now().Format(time.TimeOnly), kind, name, s.Written)
	s.faults[kind]++
	switch c := s.nodes[name]; kind {
	case "freeze":
		harness.Check(s.t, syscall.Kill(-c.OS.Pid, syscall.SIGSTOP))
	case "kill":
		c.Kill()
	case "kill with plugin":
		c.KillAll()
	case "stop":
		c.stop(s.t)
	}
}

// load sends a burst at each tick for about d, then samples the usage.
func (s *soak) load(d time.Duration, burst int) {
	for ticks, end := time.Tick(soakTick), time.Now().Add(d); (<-ticks).Before(end); {
		before := s.Written
		harness.Check(s.t, s.Send(min(burst, soakAhead-s.Lost())))
		harness.Check(s.t, s.Read())
		if s.Written > before {
			s.progress = time.Now()
		} else if time.Since(s.progress) > kit.Timeout {
			s.t.Fatalf("nothing new has been written for %s: %s", kit.Timeout, s.Run)
		}
	}
	for name := range s.usage {
		s.usage[name] = append(s.usage[name], s.pluginUsage(name))
	}
}

func (s *soak) pluginUsage(name string) (u usage) {
	processes, _ := filepath.Glob("/proc/[0-9]*")
	for _, dir := range processes {
		pid, _ := strconv.Atoi(filepath.Base(dir))
		if harness.ProcStatus(pid, "PPid") != strconv.Itoa(s.nodes[name].OS.Pid) {
			continue
		}
		descriptors, err := os.ReadDir(dir + "/fd")
		harness.Check(s.t, err)
		_, err = fmt.Sscan(harness.ProcStatus(pid, "VmRSS"), &u.megabytes)
		harness.Check(s.t, err)
		return usage{u.megabytes / 1000, len(descriptors)}
	}
	s.t.Fatalf("the plugin of %s has ended", name)
	return u
}

// expectLevelUsage compares the first third of the samples with the last.
func (s *soak) expectLevelUsage() {
	median := func(samples []usage) usage {
		var megabytes, descriptors []int
		for _, u := range samples {
			megabytes, descriptors = append(megabytes, u.megabytes), append(descriptors, u.descriptors)
		}
		slices.Sort(megabytes)
		slices.Sort(descriptors)
		return usage{megabytes[len(samples)/2], descriptors[len(samples)/2]}
	}
	for name, samples := range s.usage {
		third := (len(samples) + 2) / 3
		early, late := median(samples[:third]), median(samples[len(samples)-third:])
		s.t.Logf("the plugin of %s: from %d to %d MB, and from %d to %d descriptors", name, early.megabytes, late.megabytes, early.descriptors, late.descriptors)
		if late.megabytes > early.megabytes*5/4+16 || late.descriptors > early.descriptors+3 {
			s.t.Errorf("the plugin of %s grows", name)
		}
	}
}
