// Package split rewrites a Conduit pipeline file so that a sender spreads one of its pipelines over workers.
//
// It works on the file's YAML nodes, so comments, anchors and variables come through, and it reads no variable.
package split

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"
	"github.com/conduitio/yaml/v3"
)

// maxPrefix keeps the paths of socket files within what the kernel takes, and the workers' IDs within what Conduit does.
const maxPrefix = 64

// Options says how to split.
type Options struct {
	// Pipeline is the ID of the one to split. Default: the first that can be.
	Pipeline string
	// Workers is their number in a single file.
	Workers int
	// URL, if set, is where the sender listens. Its workers then have a file of their own.
	URL string
	// TLS says that URL needs certificates.
	TLS bool
}

// Result is a pipeline that has been split.
type Result struct {
	// Sender takes the place of the original file. Without a URL it has the workers too, and Worker is nil.
	Sender, Worker []byte
	// ID is the pipeline's. StatusURL and JournalDir are its sender's settings.
	ID, StatusURL, JournalDir string
	// Notes say what behaves otherwise than before, or needs a look.
	Notes []string
}

// Split returns an error that names the cause if no pipeline in text can be split safely.
func Split(text []byte, o Options) (*Result, error) {
	f, err := parse(text)
	if err != nil {
		return nil, err
	}
	all, err := f.pipelines()
	if err != nil {
		return nil, err
	}
	p, err := choose(all, o)
	if err != nil {
		return nil, err
	}
	prefix := p.prefix()
	r := &Result{ID: p.id, StatusURL: "ipc://" + prefix + ".status.sock", JournalDir: prefix + ".journal", Notes: p.notes(o, len(all))}
	url, root := cmp.Or(o.URL, "ipc://"+prefix+".sock"), f.documents[p.document].Content[0]
	spread := []*yaml.Node{p.sender(url, o, r)}
	if o.URL == "" {
		spread = append(spread, p.workers(url, o)...)
	} else if r.Worker, err = p.workerFile(root, f.crlf, o); err != nil {
		return nil, err
	}
	for _, worker := range spread[1:] {
		if id := get(worker, "id").Value; slices.ContainsFunc(all, func(other *pipeline) bool { return other.id == id || other.name == id }) {
			return nil, fmt.Errorf("a worker needs the ID and name %q, which another pipeline has; rename that", id)
		}
	}
	list := get(root, "pipelines")
	list = withContent(list, sequence(slices.Replace(items(list), p.index, p.index+1, spread...)...))
	f.documents[p.document].Content[0] = with(root, "pipelines", list)
	r.Sender, err = f.bytes()
	return r, err
}

// prefix begins the names of the sender's files, and the IDs of the workers.
func (p *pipeline) prefix() string {
	prefix := strings.ReplaceAll(p.id, ":", "-")
	if len(prefix) > maxPrefix && !strings.Contains(prefix, "$") {
		prefix = fmt.Sprintf("%.*s-%x", maxPrefix/2, prefix, xxhash.Sum64String(p.id))
	}
	return prefix
}

// link returns an sp connector. Its ID differs from those of p's own, since Conduit keeps a connector's state by its ID.
func (p *pipeline) link(id, kind string, settings []field) *yaml.Node {
	for slices.ContainsFunc(slices.Concat(p.sources, p.destinations), func(c *yaml.Node) bool { return text(c, "id") == id }) {
		id = "sp-" + id
	}
	return mapping(setting("id", id), setting("type", kind), setting("plugin", "standalone:sp"), entry("settings", mapping(settings...)))
}

func linkSettings(url, mode, side string, o Options) []field {
	settings := []field{setting("urls", url), setting("mode", mode), setting("acks", "required")}
	if o.TLS {
		settings = append(settings, setting("tls.caFile", "ca.pem"), setting("tls.certFile", side+".pem"), setting("tls.keyFile", side+".key"))
	}
	return settings
}

// sender is p with an sp destination in the place of its destinations and its processors.
func (p *pipeline) sender(url string, o Options, r *Result) *yaml.Node {
	settings := append(linkSettings(url, "listen", "sender", o),
		setting("journal.dir", r.JournalDir).withComment("Records wait here for a worker, and those that fail for good stay here. Keep it as safe as Conduit's database."),
		setting("journal.sync", "500ms").withComment(`A power cut can lose this much. With "always" it loses nothing, and the v2 engine is slow.`),
	)
	if catalog := get(p.database(), "settings", "url"); catalog != nil {
		settings = append(settings, setting("routing.catalog", catalog.Value).withComment("Changes keep the order that the target's keys and indexes call for."))
	}
	if lines, _ := p.sameAsLines(); len(lines) > 0 {
		settings = append(settings, setting("routing.constraints", strings.Join(lines, "; ")))
	}
	link := p.link("workers", "destination", append(settings, setting("status.url", r.StatusURL)))
	connectors := withContent(get(p.node, "connectors"), sequence(append(slices.Clone(p.sources), link)...))
	return with(with(p.node, "connectors", connectors), "processors", nil)
}

func (p *pipeline) worker(id string, settings []field) *yaml.Node {
	handBack := mapping(setting("plugin", "standalone:sp"), entry("settings", inline(mapping(setting("protocol", "nack")))),
		entry("window-size", &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!int", Value: "0"}))
	fields := []field{
		setting("id", id), setting("status", cmp.Or(text(p.node, "status"), "running")),
		entry("dead-letter-queue", handBack).withComment("Hands a record that fails back to the sender, with its error."),
		entry("connectors", sequence(slices.Insert(slices.Clone(p.destinations), 0, p.link("sender", "source", settings))...)),
	}
	if own := allFields(p.node); find(own, "processors") >= 0 {
		fields = append(fields, own[find(own, "processors")])
	}
	return mapping(fields...)
}

// workers spells the first one out, and gives each of the others a line that refers to it.
func (p *pipeline) workers(url string, o Options) []*yaml.Node {
	id := func(n int) string { return fmt.Sprintf("%s-worker-%d", p.prefix(), n) }
	first := p.worker(id(1), linkSettings(url, "dial", "worker", o))
	workers := []*yaml.Node{first}
	for n := 2; n <= o.Workers; n++ {
		workers = append(workers, inline(merge(first, "worker", setting("id", id(n)))))
	}
	if len(workers) > 1 {
		workers[1].HeadComment = "# For one more worker, copy a line and give it another id."
		if hasVariable(first) {
			workers[1].HeadComment += "\n# Each names its variables itself, because Conduit would expand them twice behind an alias."
		}
	}
	return workers
}

func (p *pipeline) workerFile(root *yaml.Node, crlf bool, o Options) ([]byte, error) {
	settings := append(linkSettings(o.URL, "dial", "worker", o), setting("name", "${NAME}").withComment("Set NAME if one host runs several workers."))
	content := mapping(setting("version", cmp.Or(text(root, "version"), "2.2")), entry("pipelines", sequence(p.worker(p.prefix()+"-worker", settings))))
	return file{[]*yaml.Node{{Kind: yaml.DocumentNode, Content: []*yaml.Node{content}}}, crlf}.bytes()
}
