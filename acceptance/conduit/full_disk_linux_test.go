package conduit

import (
	"strings"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

func TestConduitDeadLettersNothingOnAFullDisk(t *testing.T) {
	for engine, args := range map[string][]string{"default": nil, "v2": {v2Engine}} {
		t.Run(engine, func(t *testing.T) {
			harness.EachFullDisk(t, func(t *testing.T, dir string, started func()) {
				const total = 2000
				var jobs strings.Builder
				for i := range total {
					jobs.WriteString(harness.KilobyteNumber(i) + "\n")
				}
				url := harness.TCPURL(t)
				s := harness.Settings{"urls": url, "journal.dir": dir}
				producer := newConduit(t, producerPipeline(s, strings.TrimSpace(deadLetters)), args...).withJobs(t, jobs.String()).start(t)
				producer.log.Await(t, harness.ShortOfSpace)
				started()
				w := harness.StartWorker(t, harness.Settings{"urls": url}, harness.Pipeline{})
				harness.ExpectInOrder(t, w.AwaitDistinct(t, total), total)
				producer.stop(t)
				is := is.New(t)
				is.Equal(producer.file("dead.txt"), "")
				is.Equal(producer.errors(), 0)
			})
		})
	}
}

func TestConduitWaitsForSpaceAtItsFirstStart(t *testing.T) {
	for engine, args := range map[string][]string{"default": nil, "v2": {v2Engine}} {
		t.Run(engine, func(t *testing.T) {
			t.Parallel()
			harness.NeedConduit(t)
			disk, url := kit.NewDisk(t, 1<<20), harness.TCPURL(t)
			free := disk.Fill()
			s := harness.Settings{"urls": url, "journal.dir": disk.Path("journal")}
			producer := newConduit(t, producerPipeline(s, strings.TrimSpace(deadLetters)), args...).withJobs(t, harness.Lines(0, 100)).start(t)
			producer.log.Await(t, "cannot be opened", harness.ShortOfSpace)
			free()
			harness.ExpectInOrder(t, harness.StartWorker(t, harness.Settings{"urls": url}, harness.Pipeline{}).AwaitDistinct(t, 100), 100)
			producer.stop(t)
			is.New(t).Equal(producer.file("dead.txt"), "")
		})
	}
}
