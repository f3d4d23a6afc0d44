package split

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/conduitio/yaml/v3"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
)

// The plugins that are treated specially.
const (
	pluginSP       = "sp"
	pluginPostgres = "postgres"
	pluginKafka    = "kafka"
)

// filePlugins are the destinations that write one local file.
var filePlugins = []string{"file", "sqlite", "duckdb"}

var errWorker = errors.New("it is a worker already; run more like it")

// pipeline is one in a file. Its nodes may be aliases.
type pipeline struct {
	// document is the number of its document in the file, and index its place in that document's list.
	document, index int

	node                  *yaml.Node
	id, name              string
	sources, destinations []*yaml.Node
}

// pluginOf returns the name of a connector's or a processor's plugin, without its kind and its version.
func pluginOf(n *yaml.Node) string {
	name, _, _ := strings.Cut(cmp.Or(text(n, "plugin"), text(n, "type")), "@")
	return name[strings.IndexByte(name, ':')+1:]
}

func usesPlugin(names ...string) func(*yaml.Node) bool {
	return func(n *yaml.Node) bool { return slices.Contains(names, pluginOf(n)) }
}

func (f file) pipelines() (all []*pipeline, err error) {
	for d, document := range f.documents {
		list := get(document.Content[0], "pipelines")
		if list != nil && list.Kind == yaml.MappingNode {
			return nil, fmt.Errorf(`line %d: the pipelines are not a list, as in version 1 of Conduit's format; write the file in version "2.2"`, list.Line)
		}
		for i, node := range items(list) {
			p := &pipeline{document: d, index: i, node: node, id: text(node, "id"), name: text(node, "name")}
			for _, connector := range items(get(node, "connectors")) {
				if text(connector, "type") == "source" {
					p.sources = append(p.sources, connector)
				} else {
					p.destinations = append(p.destinations, connector)
				}
			}
			all = append(all, p)
		}
	}
	if len(f.documents) == 0 {
		return nil, errors.New("the file is empty; a shell empties it if the output goes to the same file, so restore it before Conduit starts")
	} else if len(all) == 0 {
		return nil, errors.New("the file has no list of pipelines")
	}
	return all, nil
}

// choose returns the pipeline that o names, or else the first that can be split.
func choose(all []*pipeline, o Options) (*pipeline, error) {
	var ids []string
	var errs []error
	for _, p := range all {
		ids = append(ids, p.id)
		if o.Pipeline != "" && o.Pipeline != p.id {
			continue
		}
		err := p.check(o)
		if err == nil {
			return p, nil
		}
		if errors.Is(err, errWorker) && errs != nil {
			continue // its sender has been named
		}
		errs = append(errs, fmt.Errorf("pipeline %q at line %d: %w", p.id, p.node.Line, err))
	}
	if errs == nil {
		return nil, fmt.Errorf("the file has no pipeline %q, only %q%s", o.Pipeline, ids, settings.DidYouMean(o.Pipeline, ids))
	}
	return nil, errors.Join(errs...)
}

// check returns why p cannot be split safely.
func (p *pipeline) check(o Options) error {
	for _, c := range slices.Concat(p.sources, p.destinations) {
		if kind := text(c, "type"); text(c, "id") == "" || text(c, "plugin") == "" || kind != "source" && kind != "destination" {
			return fmt.Errorf("the connector at line %d needs an id, a plugin, and a type of source or destination", c.Line)
		}
	}
	isWorker := func(c *yaml.Node) bool {
		return pluginOf(c) == pluginSP && pluginOf(get(p.node, "dead-letter-queue")) == pluginSP
	}
	writesFile := slices.IndexFunc(p.destinations, usesPlugin(filePlugins...))
	switch {
	case p.id == "":
		return errors.New("it has no id")
	case len(p.sources) == 0 || len(p.destinations) == 0:
		return errors.New("it needs a source and a destination among its connectors")
	case slices.ContainsFunc(p.destinations, usesPlugin(pluginSP)):
		return errors.New("it is a sender already, as it has an sp destination; for more workers, copy a worker's entry with another id, or split the original file again")
	case slices.ContainsFunc(p.sources, isWorker):
		return errWorker
	case writesFile >= 0 && o.URL == "" && o.Workers > 1:
		return fmt.Errorf("its destination %q writes one file, which several workers cannot share; to speed up a processor, raise its workers", text(p.destinations[writesFile], "id"))
	}
	for _, d := range p.destinations {
		if pluginOf(d) == pluginPostgres && text(d, "settings", "url") != text(p.database(), "settings", "url") {
			return errors.New("it writes to two Postgres databases, and a sender follows the constraints of one; give each a pipeline of its own")
		}
	}
	return nil
}

// database returns the first Postgres destination, or nil.
func (p *pipeline) database() *yaml.Node {
	if i := slices.IndexFunc(p.destinations, usesPlugin(pluginPostgres)); i >= 0 {
		return p.destinations[i]
	}
	return nil
}

// tableOf returns the table that a Postgres destination is set to, or "" if that is each record's collection.
func tableOf(destination *yaml.Node) string {
	table := text(destination, "settings", "table")
	if strings.Join(strings.Fields(table), "") == `{{index.Metadata"opencdc.collection"}}` {
		return ""
	}
	return table
}

// sameAsLines returns the lines for routing.constraints that say which table each collection goes to.
// They are not complete if the settings do not tell that.
func (p *pipeline) sameAsLines() (lines []string, complete bool) {
	quote := func(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }
	var tables []string
	for _, d := range p.destinations {
		if pluginOf(d) == pluginPostgres && !slices.Contains(tables, tableOf(d)) {
			tables = append(tables, tableOf(d))
		}
	}
	switch {
	case len(tables) > 1 || len(tables) == 1 && strings.Contains(tables[0], "{{"):
		return nil, false
	case len(tables) == 0 || tables[0] == "":
		return nil, true
	}
	for _, source := range p.sources {
		list := cmp.Or(text(source, "settings", "tables"), text(source, "settings", "topics"))
		if !usesPlugin(pluginPostgres, pluginKafka)(source) || list == "" || strings.ContainsAny(list, "*$") {
			return nil, false
		}
		for _, collection := range settings.SplitWords(list) {
			if collection != tables[0] {
				lines = append(lines, quote(collection)+": same as "+quote(tables[0]))
			}
		}
	}
	return lines, true
}
