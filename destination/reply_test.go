package destination_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/conduitio/conduit-commons/config"
	"github.com/conduitio/conduit-commons/opencdc"
	sdk "github.com/conduitio/conduit-connector-sdk"
	"github.com/matryer/is"
	"github.com/rs/zerolog"

	sp "github.com/conduitconnectorsp/conduit-connector-sp"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/plugin"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// step is a req destination with reply.urls, its workers and its collectors, on a fake clock.
type step struct {
	t       *testing.T
	ctx     context.Context
	running sync.WaitGroup
	dest    sdk.Destination
	ledger  *ledger.Ledger
	log     *kit.Log

	mu       sync.Mutex
	jobs     int
	results  []opencdc.Record
	outcomes []error
}

func (s *step) url(name string) string { return "inproc://" + s.t.Name() + "/" + name }

func withStep(t *testing.T, more config.Config, test func(*step)) {
	synctest.Test(t, func(t *testing.T) {
		s := &step{t: t, ledger: ledger.New(), log: kit.NewLog(t), dest: sp.Connector.NewDestination()}
		ctx, stop := context.WithCancel(zerolog.New(s.log).WithContext(t.Context()))
		s.ctx = ctx
		cfg := config.Config{"protocol": "req", "urls": s.url("jobs"), "mode": "listen", "reply.urls": s.url("results"), "reply.mode": "listen", "status.url": s.url("status")}
		maps.Copy(cfg, more)
		s.dest.(plugin.Destination).HandOver(plugin.Handover{Ledger: s.ledger, Overlapped: func() bool { return true }})
		s.check(sdk.Util.ParseConfig(ctx, cfg, s.dest.Config(), sp.Connector.NewSpecification().DestinationParams))
		s.check(s.dest.Open(ctx))
		s.running.Go(s.release)
		defer func() {
			stop()
			s.check(s.dest.Teardown(ctx))
			s.running.Wait()
		}()
		test(s)
	})
}

func (s *step) check(err error) {
	s.t.Helper()
	is.New(s.t).NoErr(err)
}

func (s *step) release() {
	for s.ledger.Release(s.ctx, 1, func(row []ledger.Outcome) error {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.outcomes = append(s.outcomes, row[0].Err)
		return nil
	}) == nil {
		continue
	}
}

// addWorker adds one that takes so long over each job.
func (s *step) addWorker(each time.Duration, work func(job []byte) []byte) {
	rep, err := spcore.NewRepSocket(spcore.RepConfig{})
	s.check(err)
	s.check(rep.Dial(s.url("jobs")))
	s.running.Go(func() {
		defer rep.Close()
		for job, err := rep.RecvContext(s.ctx); err == nil && cond.Sleep(s.ctx, each); job, err = rep.RecvContext(s.ctx) {
			s.mu.Lock()
			s.jobs++
			s.mu.Unlock()
			_ = rep.Send(work(job))
		}
	})
}

func echo(job []byte) []byte { return job }

// addCollector adds one that takes so long over each result, and has up to 20 in hand.
func (s *step) addCollector(each time.Duration) { s.addPuller("results", each) }

func (s *step) addPuller(address string, each time.Duration) {
	pull, err := spcore.NewPullSocket(spcore.PullConfig{Acks: spcore.AcksRequired})
	s.check(err)
	pull.SetWindow(20, 64<<20)
	s.check(pull.Dial(s.url(address)))
	s.running.Go(func() {
		defer pull.Close()
		var decoder record.Decoder
		for m, err := pull.RecvMessage(s.ctx); err == nil && cond.Sleep(s.ctx, each); m, err = pull.RecvMessage(s.ctx) {
			s.mu.Lock()
			s.results = append(s.results, decoder.Decode(s.ctx, bytes.Clone(m.Header), bytes.Clone(m.Data)))
			s.mu.Unlock()
			m.Receipt().Ack()
		}
	})
}

func (s *step) write(records []opencdc.Record) {
	s.running.Go(func() { _, _ = s.dest.Write(s.ctx, records) })
}

// after lets the clock run, and returns the numbers of jobs done, results collected and records settled.
func (s *step) after(d time.Duration) (jobs, results, settled int) {
	time.Sleep(d)
	synctest.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.jobs, len(s.results), len(s.outcomes)
}

// expect checks that within d all of n records are settled, and that all but those nacked have arrived once and in order.
func (s *step) expect(d time.Duration, n int, nacked ...int) {
	s.t.Helper()
	_, _, settled := s.after(d)
	is := is.New(s.t)
	is.Helper()
	is.Equal(settled, n)
	var want, got []string
	for i, err := range s.outcomes {
		if is.Equal(err != nil, slices.Contains(nacked, i)); err == nil {
			want = append(want, strconv.Itoa(i))
		}
	}
	for _, rec := range s.results {
		got = append(got, rec.Metadata[record.MetadataOriginPosition])
	}
	is.Equal(got, want)
}

func (s *step) status() (status observe.Status) {
	surveyor, err := spcore.NewSurveyorSocket(spcore.SurveyorConfig{})
	s.check(err)
	defer surveyor.Close()
	s.check(errors.Join(surveyor.Dial(s.url("status")), surveyor.WaitPeers(s.ctx, 1), surveyor.Send(nil)))
	reply, err := surveyor.Recv()
	s.check(errors.Join(err, json.Unmarshal(reply, &status)))
	return status
}

func (s *step) expectHeldUpBy(stage, blocked string) {
	s.t.Helper()
	status := s.status()
	for _, got := range status.Stages {
		if got.HoldsUp != (got.Name == stage) {
			s.t.Errorf("stages: %+v", status.Stages)
		}
	}
	if len(status.Stages) != 2 || !strings.Contains(status.Blocked, blocked) || (blocked == "") != (status.Blocked == "") {
		s.t.Errorf("blocked: %q, stages: %+v", status.Blocked, status.Stages)
	}
}

// updates returns n records of one key, with their numbers as position and payload.
func updates(n int) (records []opencdc.Record) {
	for i := range n {
		number := []byte(strconv.Itoa(i))
		records = append(records, opencdc.Record{
			Position: number, Operation: opencdc.OperationUpdate, Key: opencdc.RawData("k"), Payload: opencdc.Change{After: opencdc.RawData(number)},
			Metadata: opencdc.Metadata{opencdc.MetadataCollection: "jobs", "note": "kept"},
		})
	}
	return records
}

func TestResultsKeepTheirOrderAndTheirRecords(t *testing.T) {
	withStep(t, nil, func(s *step) {
		for _, each := range []int{10, 20, 50, 3000} {
			s.addWorker(time.Duration(each)*time.Millisecond, func(job []byte) []byte { return append(job, '!') })
		}
		s.addCollector(0)
		s.write(updates(2000))
		s.expect(18*time.Second, 2000) // the fastest alone would take 20 s
		is, rec := is.New(s.t), s.results[7]
		is.Equal(s.jobs, 2000)
		is.Equal([]opencdc.Data{rec.Key, rec.Payload.After}, []opencdc.Data{opencdc.RawData("k"), opencdc.RawData("7!")})
		is.Equal([]string{rec.Operation.String(), rec.Metadata[opencdc.MetadataCollection], rec.Metadata["note"]}, []string{"update", "jobs", "kept"})
		s.expectHeldUpBy("", "")
	})
}

func TestRoutingKeyAlsoKeepsTheRequestsInOrder(t *testing.T) {
	withStep(t, config.Config{"routing": "key"}, func(s *step) {
		var done []int
		for _, each := range []int{10, 70} {
			s.addWorker(time.Duration(each)*time.Millisecond, func(job []byte) []byte {
				s.mu.Lock()
				defer s.mu.Unlock()
				n, _ := strconv.Atoi(string(job))
				done = append(done, n)
				return job
			})
		}
		s.addCollector(0)
		s.write(updates(100))
		s.expect(time.Minute, 100)
		is.New(s.t).True(slices.IsSorted(done))
	})
}

func TestSeveralCollectorsKeepTheOrderOfEachResultsKey(t *testing.T) {
	withStep(t, config.Config{"format": "record"}, func(s *step) {
		s.addWorker(time.Millisecond, func(job []byte) []byte {
			var rec opencdc.Record
			s.check(rec.UnmarshalJSON(job))
			n, _ := strconv.Atoi(string(rec.Position))
			rec.Key, rec.Position = opencdc.StructuredData{"id": n % 5}, nil
			return rec.Bytes()
		})
		s.addCollector(10 * time.Millisecond)
		s.addCollector(13 * time.Millisecond)
		s.after(5 * time.Second)
		records := updates(1000)
		for i := range records {
			records[i].Key = opencdc.RawData(strconv.Itoa(i % 7))
		}
		s.write(records)
		_, results, settled := s.after(9 * time.Second) // one collector would take 10 s
		is, last := is.New(s.t), map[string]int{}
		is.Equal([]int{results, settled}, []int{1000, 1000})
		for _, rec := range s.results {
			n, _ := strconv.Atoi(rec.Metadata[record.MetadataOriginPosition])
			is.True(n >= last[string(rec.Key.Bytes())])
			last[string(rec.Key.Bytes())] = n
		}
		is.Equal(len(last), 5)
	})
}

func TestAnEmptyReplyFiltersAndADeletePasses(t *testing.T) {
	withStep(t, nil, func(s *step) {
		s.addWorker(time.Second, func(job []byte) []byte { return bytes.TrimPrefix(job, []byte("1")) })
		s.addCollector(0)
		records := updates(4)
		records[2].Operation, records[2].Payload = opencdc.OperationDelete, opencdc.Change{Before: opencdc.RawData("old")}
		s.write(records)
		jobs, results, _ := s.after(time.Minute)
		is := is.New(s.t)
		is.Equal([]int{jobs, results}, []int{3, 3})
		is.Equal(s.outcomes, make([]error, 4))
		is.Equal(s.results[1].Payload, records[2].Payload)
	})
}

func TestABadReplyFailsItsRecordAlone(t *testing.T) {
	for name, c := range map[string]struct {
		records, bad int
		reply, cause string
	}{
		"malformed":           {2000, 700, "oops", "must be a record in OpenCDC JSON"},
		"malformed among few": {5, 2, "{}", `"operation" must be`},
		"too large":           {2000, 700, strings.Repeat("x", 2000), "the reply has 2000 bytes"},
		"too large and alone": {1, 0, strings.Repeat("x", 2000), "the limit is 1024"},
	} {
		for _, workers := range []int{1, 2, 4} {
			t.Run(fmt.Sprint(name, workers), func(t *testing.T) {
				withStep(t, config.Config{"format": "record", "maxMessageSize": "1KiB"}, func(s *step) {
					records := updates(c.records)
					for range workers {
						s.addWorker(5*time.Millisecond, func(job []byte) []byte {
							if bytes.Equal(job, records[c.bad].Bytes()) {
								return []byte(c.reply)
							}
							return job
						})
					}
					s.addCollector(0)
					s.write(records)
					s.expect(30*time.Second, c.records, c.bad)
					is.New(s.t).True(strings.Contains(s.outcomes[c.bad].Error(), c.cause))
				})
			})
		}
	}
}

func TestABrokenWorkerCostsNoRecord(t *testing.T) {
	withStep(t, config.Config{"format": "record"}, func(s *step) {
		s.addWorker(0, func([]byte) []byte { return []byte("no model is loaded") })
		s.addWorker(10*time.Millisecond, echo)
		s.addWorker(10*time.Millisecond, echo)
		s.addCollector(0)
		s.write(updates(2000))
		s.expect(15*time.Second, 2000)
	})
}

func TestAnOutageBehindTheWorkersCostsNoRecord(t *testing.T) {
	withStep(t, config.Config{"format": "record"}, func(s *step) {
		start := time.Now()
		for range 3 {
			s.addWorker(10*time.Millisecond, func(job []byte) []byte {
				if age := time.Since(start); age > time.Second && age < 5*time.Minute {
					return []byte("the database is down")
				}
				return job
			})
		}
		s.addCollector(0)
		s.write(updates(1000))
		jobs, _, _ := s.after(4 * time.Minute)
		is.New(s.t).True(jobs < 3000)
		s.expectHeldUpBy("workers", "OpenCDC JSON")
		s.expect(2*time.Minute, 1000)
	})
}

func TestResultsBehindASlowJobAreBoundedInBytes(t *testing.T) {
	withStep(t, config.Config{"maxInFlightBytes": "1MiB"}, func(s *step) {
		for range 3 {
			s.addWorker(10*time.Millisecond, func(job []byte) []byte {
				if string(job) == "5" {
					time.Sleep(25 * time.Second)
				}
				return make([]byte, 100<<10)
			})
		}
		s.addCollector(0)
		s.write(updates(200))
		jobs, results, _ := s.after(20 * time.Second)
		is.New(s.t).True(results == 5 && jobs-results <= 12)
		s.expectHeldUpBy("workers", "maxInFlightBytes is reached")
		s.expect(time.Minute, 200)
		is.New(s.t).Equal(s.jobs, 200)
	})
}

func TestRepliesThatSuddenlyGrowAreAskedForAgain(t *testing.T) {
	withStep(t, config.Config{"maxInFlightBytes": "256KiB", "maxMessageSize": "256KiB", "request.window": "100"}, func(s *step) {
		s.addWorker(time.Millisecond, func([]byte) []byte { return make([]byte, 100<<10) })
		s.write(updates(100))
		s.after(time.Minute)
		is := is.New(s.t)
		is.Equal(s.status().Stages[1].Waiting, 4)
		is.Equal(s.log.Count("some jobs are done again"), 1)
		s.addCollector(0)
		s.expect(time.Minute, 100)
		is.True(s.jobs < 200)
	})
}

func TestTheOldestResultAlwaysHasRoom(t *testing.T) {
	withStep(t, config.Config{"maxInFlightBytes": "1"}, func(s *step) {
		s.addWorker(time.Millisecond, echo)
		s.addWorker(time.Second, echo)
		s.addCollector(0)
		s.write(updates(20))
		s.expect(time.Minute, 20)
	})
}

func TestASlowOrMissingCollectorSlowsTheWorkers(t *testing.T) {
	withStep(t, nil, func(s *step) {
		s.write(updates(1000))
		s.addWorker(10*time.Millisecond, echo)
		is := is.New(s.t)
		jobs, _, settled := s.after(time.Minute)
		is.True(jobs < 5 && settled == 0)
		s.expectHeldUpBy("collectors", "no collector is connected")
		is.True(s.log.Count("waiting for a collector") > 0)

		s.addCollector(100 * time.Millisecond)
		jobs, results, settled := s.after(30 * time.Second)
		is.True(results > 250 && jobs-results < 60 && settled <= results)
		s.expectHeldUpBy("collectors", "")
		s.expect(2*time.Minute, 1000)
	})
}

func TestSendTimeoutEndsTheWaitForACollector(t *testing.T) {
	withStep(t, config.Config{"sendTimeout": "5s"}, func(s *step) {
		s.addWorker(time.Millisecond, echo)
		s.write(updates(1))
		s.expect(6*time.Second, 1, 0)
		is.New(s.t).True(strings.Contains(s.outcomes[0].Error(), "no collector took the record"))
	})
}

func TestAStopSendsNoResultPastARecordThatItGivesUp(t *testing.T) {
	withStep(t, nil, func(s *step) {
		for range 2 {
			s.addWorker(time.Millisecond, func(job []byte) []byte {
				if string(job) == "3" {
					<-s.ctx.Done()
				}
				return job
			})
		}
		s.addCollector(0)
		s.write(updates(6))
		s.after(5 * time.Second)
		s.check(s.dest.Teardown(s.ctx))
		s.expect(0, 6, 3, 4, 5)
		is.New(s.t).True(errors.Is(s.outcomes[5], plugin.ErrStopped))
	})
}

func TestStatusNamesTheCollectorThatIsStuck(t *testing.T) {
	withStep(t, nil, func(s *step) {
		s.addWorker(time.Millisecond, echo)
		s.addCollector(time.Hour)
		s.write(updates(100))
		s.after(time.Minute)
		s.expectHeldUpBy("collectors", "collector ")
	})
}

func TestAStopWaitsForALeavingCollectorAndNoLonger(t *testing.T) {
	withStep(t, nil, func(s *step) {
		s.addWorker(time.Millisecond, echo)
		pull, err := spcore.NewPullSocket(spcore.PullConfig{Acks: spcore.AcksRequired})
		s.check(errors.Join(err, pull.Dial(s.url("results"))))
		s.write(updates(2))
		m, err := pull.RecvMessage(s.ctx)
		s.check(err)
		s.after(time.Second)
		pull.Drain() // it hands the second result back, and still has the first
		s.running.Go(func() {
			time.Sleep(2 * time.Second)
			m.Receipt().Ack()
			_ = pull.Close()
		})
		s.after(time.Second)
		start := time.Now()
		s.check(s.dest.Teardown(s.ctx))
		s.after(0)
		is := is.New(s.t)
		is.True(s.outcomes[0] == nil && s.outcomes[1] != nil)
		is.True(time.Since(start) < 3*time.Second)
	})
}
