package sp

import (
	"maps"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/config"
	sdk "github.com/conduitio/conduit-connector-sdk"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/version"
)

// configure parses settings such as "a=1; b=2" as the plugin does.
func configure(t *testing.T, side, text string) error {
	cfg := config.Config{"urls": "tcp://127.0.0.1:5555"}
	for pair := range strings.SplitSeq(text, "; ") {
		name, value, _ := strings.Cut(pair, "=")
		cfg[name] = value
	}
	ctx, spec := settings.WithGiven(t.Context(), maps.Clone(cfg)), Connector.NewSpecification()
	params, target := spec.DestinationParams, sdk.Validatable(Connector.NewDestination().Config())
	if side == "source" {
		params, target = spec.SourceParams, Connector.NewSource().Config()
	}
	if err := settings.Normalize(cfg, params); err != nil {
		return err
	}
	return sdk.Util.ParseConfig(ctx, cfg, target, params)
}

func TestGoodSettings(t *testing.T) {
	for _, c := range [][2]string{
		{"source", "urls=TCP://*:5555/ , ipc://work.sock,; mode=LISTEN; acks=Required; format=JSON"},
		{"destination", "compression=s2"},
		{"destination", "protocol=req; reply.urls=dns+tls+tcp://collectors:1; tls.serverName=c; discovery.interval=5s; compression=s2; peerTimeout=5s; ackTimeout=1m"},
		{"source", "survey.time=1000ms; journal.maxSize=1024 MiB; journal.sync=Always; topic.length=0"},
		{"source", "protocol=sub; topics=a; topic.length=Prefix"},
		{"source", "maxMessageSize=65536; maxInFlightBytes=1.5 gib; socket.bufferSize=64KiB; ipc.mode=660; workers.cpus=Auto"},
		{"source", "protocol=surveyor; survey.time=2s; survey.interval=1m; survey.body=?"},
		{"source", "drainTimeout=30 s; peerTimeout=1min; maxInFlight=10,000; lazyDial=yes"},
		{"source", "drainTimeout=30\u00a0s; maxInFlight=10\u202f000; maxMessageSize=8\u00a0MB"},
		{"destination", "urls=tcp://a:1\u00a0tcp://b:1; minPeers=2"},
		{"destination", "urls=tcp://a:1 tcp://b:1\ntcp://c:1; minPeers=3"},
		{"destination", "urls=dns+tcp://workers:5555; minPeers=3; discovery.interval=2 seconds"},
		{"source", "protocol=Respondent; survey.reply=ok"},
		{"source", "journal.dir=j; journal.maxSize=10MB; journal.confirm=DISK"},
		{"destination", "mode=listen; minPeers=3; sendQueueSize=8192; sendTimeout=500ms; format=Record; sdk.record.format=debezium/json"},
		{"destination", "urls=tls+tcp://worker:5555; tls.serverName=other; protocol=surveyor; survey.quorum=1"},
	} {
		if err := configure(t, c[0], c[1]); err != nil {
			t.Errorf("%s with %s: %v", c[0], c[1], err)
		}
	}
}

// A form sends every setting, and leaves those that it does not fill in at their default or empty.
func TestPublishedDefaultsAreAcceptedWithEveryProtocol(t *testing.T) {
	spec := Connector.NewSpecification()
	for _, side := range []struct {
		name      string
		params    config.Parameters
		protocols []string
	}{
		{"source", spec.SourceParams, []string{"pull", "sub", "rep", "surveyor", "respondent"}},
		{"destination", spec.DestinationParams, []string{"push", "pub", "req", "surveyor"}},
	} {
		var defaults, empty string
		for name, param := range side.params {
			if name != "urls" {
				defaults, empty = defaults+name+"="+param.Default+"; ", empty+name+"=; "
			}
		}
		choices := []string{"acks=off", "routing=roundRobin"}
		if side.name == "source" {
			choices[1] = "journal.dir=j; journal.confirm=disk"
		}
		for _, protocol := range side.protocols {
			choices = append(choices, "protocol="+protocol)
		}
		for _, choice := range choices {
			for _, form := range []string{defaults, empty} {
				if err := configure(t, side.name, form+choice); err != nil {
					t.Errorf("%s with %s: %v", side.name, choice, err)
				}
			}
		}
	}
}

func TestWrongSettingsNameThemselves(t *testing.T) {
	for _, c := range [][3]string{
		{"source", "mode=bind", `mode is "bind"; allowed: listen, dial`},
		{"source", "protocol=push", `protocol is "push"; allowed: pull, sub, rep, surveyor, respondent`},
		{"source", "topics=a", `topics is "a", but it applies only with protocol sub`},
		{"source", "protocol=rep; topic.delimiter= ", `topic.delimiter is " "`},
		{"source", `protocol=sub; topics=a\q`, `topics: \q is no escape`},
		{"source", "topic.length=8", `topic.length is "8", but it applies only with protocol sub`},
		{"source", "protocol=sub; topic.length=2000", `topic.length is "2000"; allowed: a number of bytes from 1 to 1024, or prefix`},
		{"source", "protocol=sub; topic.length=prefx", `did you mean "prefix"?`},
		{"source", "protocol=sub; topic.length=prefix", "topic.length: prefix needs topics"},
		{"source", "protocol=sub; topic.length=8; topic.delimiter=|", "topic.length and topic.delimiter: set only one"},
		{"source", "journal.maxSize=2GiB", `journal.maxSize is "2GiB", but it applies only with journal.dir`},
		{"source", "protocol=sub; reply.body=ok", "reply.body is"},
		{"source", "protocol=sub; journal.dir=j; journal.confirm=disk", "journal.confirm is"},
		{"source", "protocol=rep; acks=required", "acks is"},
		{"destination", "compression=gzip", "allowed: off, zstd, s2"},
		{"destination", "compression=zstd; acks=off", "compression is"},
		{"destination", "request.timeout=5s", `request.timeout is "5s", but it applies only with protocol req`},
		{"destination", "protocol=req; ackTimeout=5s", "ackTimeout is"},
		{"destination", "reply.urls=tcp://a:1", `reply.urls is "tcp://a:1", but it applies only with protocol req`},
		{"destination", "protocol=pub; reply.mode=listen", `reply.mode is "listen", but it applies only with protocol req and reply.urls`},
		{"destination", "protocol=req; reply.mode=listen", "reply.mode is"},
		{"destination", "protocol=req; reply.urls=a:1", "reply.urls: "},
		{"destination", "protocol=req; reply.urls=,", `reply.urls is ","`},
		{"destination", "protocol=req; reply.urls=tcp://a:1; acks=off", "always acknowledged"},
		{"destination", "protocol=req; reply.urls=tls+tcp://a:1; reply.mode=listen", "a TLS listener needs both"},
		{"destination", "protocol=req; compression=s2", "compression is"},
		{"destination", "protocol=pub; routing=key", "routing is"},
		{"destination", "topic=a", `topic is "a", but it applies only with protocol pub`},
		{"destination", "protocol=pub; topic={{ .Key", "topic: template"},
		{"destination", "protocol=pub; sendQueueSize=5", "sendQueueSize is"},
		{"source", "acks=yes", `acks is "yes"; allowed: auto, required, off`},
		{"source", "format=payload", `format is "payload"; allowed: raw, json, opencdc`},
		{"source", "maxMessageSize=4M", `maxMessageSize is "4M"; allowed: a size from 1 to 1GiB, such as`},
		{"source", "maxInFlightBytes=1,5MB", `maxInFlightBytes is "1,5MB"`},
		{"source", "maxInFlight=0", `maxInFlight is "0"; allowed: 1 to`},
		{"source", "drainTimeout=-1s", `drainTimeout is "-1s"; allowed: a duration`},
		{"source", "drainTimeout=10", `drainTimeout is "10"; allowed: a duration with its unit, such as 10s or 10ms`},
		{"source", "url=tcp://a:1", `"url": unrecognized parameter; did you mean "urls"?`},
		{"source", "format=jsno", `did you mean "json"?`},
		{"source", "journal.dir=j; journal.sync=allways", `did you mean "always"?`},
		{"source", "workers.cpus=atuo", `did you mean "auto"?`},
		{"source", "reconnect.min=5s", `reconnect.max is "2s"; allowed: no less than reconnect.min`},
		{"source", "workers.cpus=3-1", `workers.cpus is "3-1"; allowed: auto, or CPU numbers`},
		{"source", "workers.cpus=0-99999999999", `workers.cpus is "0-99999999999"`},
		{"source", "ipc.mode=0999", `ipc.mode is "0999"; allowed: octal`},
		{"source", "urls=,", `urls is ","`},
		{"source", "urls=udp://a:1", `urls: address "udp://a:1": the scheme "udp" is not supported; use tcp`},
		{"source", "status.url=9000", `status.url: address "9000"`},
		{"source", "metrics.address=9464", `metrics.address is "9464"; allowed: host:port`},
		{"source", "tls.caFile=ca.pem", "tls.caFile: it is set, but no address uses TLS"},
		{"source", "urls=wss://*:443", "a TLS listener needs both"},
		{"source", "survey.time=2s", `survey.time is "2s", but it applies only with protocol surveyor`},
		{"source", "protocol=surveyor; survey.reply=ok", "survey.reply is"},
		{"source", "protocol=respondent; acks=required", "acks is"},
		{"source", "protocol=respondent; journal.dir=j", "journal.dir is"},
		{"source", "protocol=surveyor; survey.body=12345; maxMessageSize=4", "at least the 5 bytes of survey.body"},
		{"source", "journal.confirm=disk", "applies only with journal.dir"},
		{"source", "sdk.batch.size=10", "unrecognized parameter"},
		{"destination", "urls=tcp://*:5555", "cannot be dialed"},
		{"destination", "urls=tls+tcp://a:1; tls.caFile=absent.pem", "absent.pem"},
		{"destination", "sendQueueSize=8193", `sendQueueSize is "8193"; allowed: 0 to 8192`},
		{"destination", "minPeers=2", `minPeers is "2"; allowed: 0 to 1, because mode dial makes one link to each address`},
		{"destination", "mode=listen; survey.quorum=2", "survey.quorum is"},
		{"destination", "protocol=surveyor; sendQueueSize=5", "sendQueueSize is"},
		{"destination", "routing.constraints=users unique (email)", `routing.constraints: line 1, "users unique (email)"`},
		{"destination", "routing.constraints=a: none; routing=roundRobin", "routing.constraints: it applies only with routing auto or key"},
		{"destination", "routing.constraints=a: none; acks=off", "remove acks"},
		{"destination", "routing.catalog=postgres://u:secret@db/shop; protocol=pub", "routing.catalog: it applies only with protocol push or req"},
		{"destination", "routing.catalog=mysql://u:secret@db/shop", "routing.catalog: it is not a Postgres URL"},
		{"source", "batchSize=-1", "batchSize is"},
		{"destination", "sdk.record.format=xml", `"xml" not found`},
	} {
		if err := configure(t, c[0], c[1]); err == nil || !strings.Contains(err.Error(), c[2]) || strings.Contains(err.Error(), ":secret") {
			t.Errorf("%s with %s: got %v, want %s", c[0], c[1], err, c[2])
		}
	}
}

func TestSpecificationHasTheVersion(t *testing.T) {
	is.New(t).True(strings.Contains(specification, "\n  version: "+version.Version+"\n"))
}
