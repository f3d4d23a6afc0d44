//go:build unix

package conduit

import (
	"bytes"
	"slices"
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// capitalize writes an account's owner in capitals.
func capitalize(job []byte) ([]byte, bool) {
	return bytes.Replace(job, []byte(`"owner":"owner`), []byte(`"owner":"OWNER`), 1), true
}

func TestATableIsCopiedThroughWorkersThatChangeItsRows(t *testing.T) {
	for engine, args := range map[string][]string{"v1": nil, "v2": {v2Engine}} {
		t.Run(engine, func(t *testing.T) {
			server, jobs, results := startPostgres(t), harness.TCPURL(t), harness.TCPURL(t)
			source, target := server.Create(t, "source", accountsSchema), server.Create(t, "target", accountsSchema+slowWrites)
			c := tableCopy{source: source, target: target}
			table := func(url string, key, value string) conduit.Connector {
				return conduit.Connector{Plugin: "builtin:postgres", Settings: harness.Settings{"url": url, key: value}}
			}
			sender := newConduit(t, conduit.Pipeline(table(source.URL, "tables", "accounts"), conduit.SP(harness.Settings{
				"protocol": "req", "urls": jobs, "mode": "listen", "reply.urls": results, "reply.mode": "listen", "journal.dir": "journal", "journal.sync": "500ms",
			})), args...).start(t)
			var collectors []*realConduit
			for _, name := range []string{"a", "b"} {
				in := conduit.SP(harness.Settings{"urls": results, "mode": "dial", "format": "json", "name": name})
				collectors = append(collectors, newConduit(t, conduit.Pipeline(in, table(target.URL, "table", "accounts")), args...).start(t))
			}
			harness.DialRep(t, jobs, capitalize)
			doomed := harness.DialRep(t, jobs, capitalize)
			source.AwaitReplication(t, 1)
			source.Run(t, accountsLoad+"INSERT INTO accounts VALUES (0, 'owner', 0)")

			c.awaitUpdates(t)
			harness.Abort(doomed)
			for _, victim := range []*realConduit{collectors[0], sender} {
				victim.KillAll()
				victim.start(t)
			}
			want := source.Run(t, "SELECT id, upper(owner), balance FROM accounts ORDER BY id")
			kit.Eventually(t, "the target has the changed rows", func() bool {
				return slices.Equal(target.Run(t, "SELECT * FROM accounts ORDER BY id"), want)
			})
		})
	}
}
