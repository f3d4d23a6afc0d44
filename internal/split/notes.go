package split

import (
	"fmt"
	"slices"
	"strings"

	"github.com/conduitio/yaml/v3"
)

// fieldSettings has the builtin processors that change nothing but the fields which one of their settings names.
var fieldSettings = map[string]string{
	"filter": "", "error": "",
	"field.set": "field", "field.convert": "field", "field.exclude": "fields", "field.rename": "mapping",
	"json.decode": "field", "json.encode": "field", "base64.decode": "field", "base64.encode": "field",
	"avro.decode": "field", "avro.encode": "field", "webhook.http": "response.body",
}

type notes []string

func (n *notes) addIf(applies bool, format string, args ...any) {
	if applies {
		*n = append(*n, fmt.Sprintf(format, args...))
	}
}

// notes takes the number of pipelines in the file.
func (p *pipeline) notes(o Options, pipelines int) (n notes) {
	n.addIf(o.Pipeline == "" && pipelines > 1, "The file has %d pipelines, and only %q is split. --pipeline chooses another.", pipelines, p.id)
	if queue := get(p.node, "dead-letter-queue"); len(allFields(queue)) > 0 {
		n = append(n, "The dead-letter queue stays with the sender, where it takes only what fails before the journal. A record that a worker "+
			"fails on no longer goes there: it is tried again, and then kept beside the journal. `journal --refused` prints such records with "+
			"their errors, and `journal --resend` sends them again. If more than one record in 16 fails, that is taken for an outage and waited out.")
	} else {
		n = append(n, "A record that the target refuses no longer stops the pipeline. It is kept beside the journal, `status` counts it, and `journal --resend` sends it again.")
	}
	moved := items(get(p.node, "processors"))
	for _, d := range p.destinations {
		moved = append(moved, items(get(d, "processors"))...)
		n.destination(d, o)
	}
	for _, processor := range moved {
		n.processor(processor, p.database() != nil)
	}
	_, complete := p.sameAsLines()
	n.addIf(!complete, "The destination's table is not each record's collection. Add a line such as `COLLECTION: same as TABLE` to the sender's "+
		"routing.constraints for each, or else the sender follows the wrong table's constraints, or gives the whole collection to one worker.")
	for _, s := range p.sources {
		n.source(s, p.database() != nil)
	}
	n.addIf(o.TLS, "The link uses TLS. Put ca.pem in each Conduit's folder, with sender.pem and sender.key, or worker.pem and worker.key.")
	n.addIf(o.URL != "" && !o.TLS, "Whoever can reach %s can take records. On a network that others share, use a tls+tcp:// URL.", o.URL)
	return n
}

func (n *notes) source(s *yaml.Node, catalog bool) {
	id, postgres := text(s, "id"), pluginOf(s) == pluginPostgres
	n.addIf(!postgres, "Only records with the same key keep their order. If more must, as for the source %q, set routing.key on the sender.", id)
	n.addIf(postgres && strings.EqualFold(text(s, "settings", "logrepl.withAvroSchema"), "false") &&
		!strings.EqualFold(text(s, "settings", "sdk.schema.extract.payload.enabled"), "true"),
		"The source %q gives its records no schema. On their way to this plugin Conduit then rounds integers beyond 2^53, turns bytea into text, and fails on "+
			"numeric and timestamps. If the tables have those, set sdk.schema.extract.key.enabled and sdk.schema.extract.payload.enabled to true on it.", id)
	n.addIf(postgres && catalog, "Each table of the source %q needs REPLICA IDENTITY FULL, so that the sender sees which unique values and parents a change gives up.", id)
}

func (n *notes) destination(d *yaml.Node, o Options) {
	id, has := text(d, "id"), func(name string) bool { return !slices.Contains([]string{"", "0"}, text(d, "settings", name)) }
	n.addIf(o.URL != "" && usesPlugin(filePlugins...)(d), "The destination %q writes a file, so each worker writes its share to one of its own. No two may have the same.", id)
	n.addIf(has("sdk.rate.perSecond"), "The rate limit of the destination %q now holds for each worker by itself.", id)
	n.addIf(has("sdk.batch.size") && !has("sdk.batch.delay"), "The destination %q has sdk.batch.size and no sdk.batch.delay. Set one, or a worker waits for a batch to fill.", id)
	n.addIf(has("sdk.batch.size") && pluginOf(d) == pluginPostgres, "If the target has foreign keys, take sdk.batch.size off the destination %q: workers that write batches block each other.", id)
}

func (n *notes) processor(processor *yaml.Node, catalog bool) {
	name, known := fieldSettings[pluginOf(processor)]
	keys, columns := !known, false
	for reference := range strings.SplitSeq(text(processor, "settings", name), ",") {
		switch reference = strings.TrimSpace(reference); {
		case name == "" || strings.HasPrefix(reference, ".Metadata") && !strings.Contains(reference, "collection"):
		case strings.HasPrefix(reference, ".Payload") || reference == "" && pluginOf(processor) == "webhook.http":
			columns = true
		default:
			keys = true
		}
	}
	const remedy = "move it to the source's own processors, so that the sender routes by the result"
	id := text(processor, "id")
	n.addIf(keys, "The processor %q now runs in the workers, and could change the key or the collection that routing saw. "+
		"Changes of one row could then be written out of order. If it does, or if it keeps state, %s.", id, remedy)
	n.addIf(!keys && columns && catalog, "The processor %q now runs in the workers. If a column that it changes is in a unique index or is a reference to another table, %s.", id, remedy)
}
