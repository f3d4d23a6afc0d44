package compat

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/conduitio/yaml/v3"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// names is the set of what users can depend on, each in words.
type names map[string]bool

func (n names) add(format string, args ...any) { n[fmt.Sprintf(format, args...)] = true }

// No list of names is kept: each version is asked for its own.
func TestCompatNames(t *testing.T) {
	eachRelease(t, func(t *testing.T, release version) {
		for kind, list := range map[string]func(*testing.T, version) names{
			"settings": settingNames, "commands": commandNames, "metadata": metadataNames, "status and metrics": observedNames,
		} {
			t.Run(kind, func(t *testing.T) {
				t.Parallel()
				old, now := list(t, release), list(t, today())
				if len(old) == 0 {
					t.Fatal("the release shows none, so nothing is compared")
				}
				for _, name := range slices.Sorted(maps.Keys(old)) {
					if !now[name] {
						t.Errorf("gone or changed: %s", name)
					}
				}
			})
		}
	})
}

func settingNames(t *testing.T, v version) names {
	type side struct {
		Parameters []struct {
			Name, Type, Default string
			Validations         []struct{ Type string }
		}
	}
	var file struct {
		Specification struct {
			Name                string
			Source, Destination side
		}
	}
	harness.Check(t, yaml.Unmarshal([]byte(harness.Run(t, "", nil, v.binary, "spec")), &file))
	n, spec := names{}, file.Specification
	for name, side := range map[string]side{"source": spec.Source, "destination": spec.Destination} {
		needsMore := false
		for _, p := range side.Parameters {
			n.add("setting %s of the %s %s, with type %s and default %q", p.Name, spec.Name, name, p.Type, p.Default)
			needsMore = needsMore || p.Name != "urls" && slices.Contains(p.Validations, struct{ Type string }{"required"})
		}
		if len(side.Parameters) > 0 && !needsMore {
			n.add("the %s requires no setting but urls", name)
		}
	}
	return n
}

var (
	commandLine = regexp.MustCompile(`(?m)^  ([a-z]+) `)
	flagLine    = regexp.MustCompile(`(?m)^ +(?:(-\w), )?(--[\w-]+)( \w+)?  .*?( \(default .*\)| \(the default\))?$`)
)

func commandNames(t *testing.T, v version) names {
	n := names{}
	for _, command := range commandLine.FindAllStringSubmatch(harness.Run(t, "", nil, v.binary, "help"), -1) {
		n.add("command %s", command[1])
		for _, flag := range flagLine.FindAllStringSubmatch(harness.Run(t, "", nil, v.binary, "help", command[1]), -1) {
			n.add("flag %s %s%s", command[1], flag[2], flag[4])
			if flag[1] != "" {
				n.add("flag %s %s for %s", command[1], flag[1], flag[2])
			}
		}
	}
	return n
}

var metadataLiteral = regexp.MustCompile(`"(sp\.[\w.]+)"`)

// metadataNames has the keys that records are seen to carry. It adds those in
// the sources, for keys that come up in no case here.
func metadataNames(t *testing.T, v version) names {
	n, seen := names{}, new(harness.Sink)
	ca := kit.NewCA(t)
	id := ca.Issue(t, "localhost", time.Hour)
	s := harness.Settings{"urls": "tls+" + harness.TCPURL(t), "tls.caFile": ca.CertFile, "tls.certFile": id.CertFile, "tls.keyFile": id.KeyFile}
	harness.Check(t, v.sender(t, s).Write(harness.Numbered(1)...))
	for i := range 2 {
		w := v.worker(t, s, harness.HoldAcks.Into(seen))
		seen.Await(t, i+1)
		w.Kill()
	}

	url := harness.TCPURL(t)
	v.worker(t, harness.Settings{"urls": url, "protocol": "respondent", "format": "json"}, harness.Pipeline{}.Into(seen))
	harness.Check(t, harness.DialSurveyor(t, url).Send([]byte("not JSON")))
	for _, rec := range seen.Await(t, 3) {
		for key := range rec.Metadata {
			n.add("metadata key %s on a record", key)
		}
	}

	tree := os.DirFS(v.dir)
	for _, root := range []string{"source", "destination", "internal"} {
		harness.Check(t, fs.WalkDir(tree, root, func(path string, _ fs.DirEntry, err error) error {
			if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
				return err
			}
			text, err := fs.ReadFile(tree, path)
			for _, key := range metadataLiteral.FindAllSubmatch(text, -1) {
				n.add("metadata key %s", key[1])
			}
			return err
		}))
	}
	return n
}

var (
	metricType  = regexp.MustCompile(`(?m)^# TYPE (.*)$`)
	metricLabel = regexp.MustCompile(`(?m)^(\w+)\{(.*)\} `)
	freeValue   = regexp.MustCompile(`(connector|peer|le)="[^"]*"`)
)

func observedNames(t *testing.T, v version) names {
	n, ca, url := names{}, kit.NewCA(t), "tls+"+harness.TCPURL(t)
	id := ca.Issue(t, "localhost", time.Hour)
	ends := map[string]harness.Settings{"source": {"journal.dir": t.TempDir()}, "destination": {}}
	for _, s := range ends {
		maps.Copy(s, harness.Settings{
			"urls": url, "status.url": harness.TCPURL(t), "metrics.address": kit.FreeAddress(t),
			"tls.caFile": ca.CertFile, "tls.certFile": id.CertFile, "tls.keyFile": id.KeyFile,
		})
	}
	v.worker(t, ends["source"], harness.Pipeline{})
	sender := v.sender(t, ends["destination"])
	harness.Check(t, sender.Write(harness.Numbered(1)...))
	sender.AwaitAcks(t, 1)

	for side, s := range ends {
		var status any
		harness.Check(t, json.Unmarshal([]byte(harness.Run(t, "", nil, v.binary, "status", "--json", "--time=1m", "--wait=1m", s["status.url"])), &status))
		addFields(n, "the "+side+"'s status field ", status)
		_, page := harness.HTTPGet(t, s["metrics.address"], "/metrics")
		for _, m := range metricType.FindAllStringSubmatch(page, -1) {
			n.add("the %s's metric %s", side, m[1])
		}
		for _, m := range metricLabel.FindAllStringSubmatch(page, -1) {
			n.add("the %s's series %s{%s}", side, m[1], freeValue.ReplaceAllString(m[2], "$1"))
		}
	}
	return n
}

func addFields(n names, path string, value any) {
	switch value := value.(type) {
	case map[string]any:
		for name, field := range value {
			addFields(n, path+"."+name, field)
		}
	case []any:
		for _, element := range value {
			addFields(n, path+"[]", element)
		}
	default:
		n.add("%s, a %T", path, value)
	}
}
