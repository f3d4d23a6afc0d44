package acceptance

import (
	"strings"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

func TestConduitDeadLettersNothingOnAFullDisk(t *testing.T) {
	for engine, args := range map[string][]string{"default": nil, "v2": {v2Engine}} {
		t.Run(engine, func(t *testing.T) {
			eachFullDisk(t, func(t *testing.T, dir string, started func()) {
				const total = 2000
				var jobs strings.Builder
				for i := range total {
					jobs.WriteString(kilobyteNumber(i) + "\n")
				}
				url := tcpURL(t)
				s := settings{"urls": url, "journal.dir": dir}
				producer := newConduit(t, producerPipeline(s, strings.TrimSpace(deadLetters)), args...).withJobs(t, jobs.String()).start(t)
				producer.log.Await(t, shortOfSpace)
				started()
				w := startWorker(t, settings{"urls": url}, pipeline{})
				expectInOrder(t, w.awaitDistinct(t, total), total)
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
			needConduit(t)
			disk, url := kit.NewDisk(t, 1<<20), tcpURL(t)
			free := disk.Fill()
			s := settings{"urls": url, "journal.dir": disk.Path("journal")}
			producer := newConduit(t, producerPipeline(s, strings.TrimSpace(deadLetters)), args...).withJobs(t, lines(0, 100)).start(t)
			producer.log.Await(t, "cannot be opened", shortOfSpace)
			free()
			expectInOrder(t, startWorker(t, settings{"urls": url}, pipeline{}).awaitDistinct(t, 100), 100)
			producer.stop(t)
			is.New(t).Equal(producer.file("dead.txt"), "")
		})
	}
}
