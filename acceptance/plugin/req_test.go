package plugin

import (
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
)

// dialRep runs a worker that echoes the jobs for which handle returns true.
func dialRep(t *testing.T, url string, handle func(job string) bool) {
	harness.DialRep(t, url, func(job []byte) ([]byte, bool) { return job, handle(string(job)) })
}

func TestUnansweredRecordIsNackedAlone(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), harness.TCPURL(t)
	s := harness.StartSender(t, harness.Settings{"urls": url, "mode": "listen", "protocol": "req", "minPeers": "2", "request.timeout": "1s", "maxDeliveries": "2"})
	for range 2 {
		dialRep(t, url, func(job string) bool { return job != "3" })
	}
	s.WriteInBackground(t, harness.Numbered(20))
	for i, ack := range s.AwaitAcks(t, 20) {
		is.Equal(ack.Error != "", i == 3)
		is.True(i != 3 || strings.Contains(ack.Error, "no reply came within 1s") && strings.Contains(ack.Error, "p3"))
	}
}

func TestUpdatesOfAKeyWaitForTheirWorker(t *testing.T) {
	t.Parallel()
	url := harness.TCPURL(t)
	s := harness.StartSender(t, harness.Settings{"urls": url, "mode": "listen", "protocol": "req", "minPeers": "3"})
	const keys = 4
	var mu sync.Mutex
	last := make(map[int]int)
	for range 3 {
		dialRep(t, url, func(job string) bool {
			mu.Lock()
			defer mu.Unlock()
			i, _ := strconv.Atoi(job)
			if i < last[i%keys] {
				t.Errorf("%d came after %d", i, last[i%keys])
			}
			last[i%keys] = i
			return true
		})
	}
	records := harness.Numbered(5000)
	for i := range records {
		records[i].Operation, records[i].Key = opencdc.OperationUpdate, opencdc.RawData(strconv.Itoa(i%keys))
	}
	s.WriteInBackground(t, records)
	s.ExpectAcked(t, records)
}

func TestReqDestinationIntoRepSource(t *testing.T) {
	t.Parallel()
	for name, journal := range map[string]string{"direct": "", "journal": t.TempDir()} {
		t.Run(name, func(t *testing.T) {
			url := harness.TCPURL(t)
			w := harness.StartWorker(t, harness.Settings{"urls": url, "protocol": "rep"}, harness.LikeConduit)
			s := harness.StartSender(t, harness.Settings{"urls": url, "protocol": "req", "journal.dir": journal})
			records := harness.Numbered(500)
			s.WriteInBackground(t, records)
			s.ExpectAcked(t, records)
			harness.ExpectInOrder(t, w.Await(t, len(records)), len(records))
		})
	}
}
