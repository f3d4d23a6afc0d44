package split

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"
	"strings"

	"github.com/conduitio/yaml/v3"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

var errLayout = errors.New("the result would not read back as it is meant; the likely cause is a comment at the end of a line, so put such comments on lines of their own")

// file is the documents of a YAML file, and the way that its lines end.
type file struct {
	documents []*yaml.Node
	crlf      bool
}

func parse(text []byte) (f file, err error) {
	if text, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), text); err != nil {
		return f, err
	}
	f.crlf = bytes.Contains(text, []byte("\r\n"))
	decoder := yaml.NewDecoder(bytes.NewReader(bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))))
	for {
		document := new(yaml.Node)
		if err := decoder.Decode(document); errors.Is(err, io.EOF) {
			_, err = f.values() // which finds repeated keys, and aliases that contain themselves
			return f, err
		} else if err != nil {
			return f, err
		}
		f.documents = append(f.documents, document)
	}
}

// values leaves out empty documents, which may not be written again.
func (f file) values() ([]any, error) {
	values := make([]any, len(f.documents))
	for i, document := range f.documents {
		if err := document.Decode(&values[i]); err != nil {
			return nil, err
		}
	}
	return slices.DeleteFunc(values, func(v any) bool { return v == nil }), nil
}

// bytes checks its own result, since Conduit deletes the pipelines of a file that it cannot read.
func (f file) bytes() ([]byte, error) {
	var out bytes.Buffer
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	for _, document := range f.documents {
		if err := encoder.Encode(layOut(document, make(map[string]*yaml.Node))); err != nil {
			return nil, fmt.Errorf("cannot write the result: %w", err)
		}
	}
	meant, err := f.values()
	written, parseErr := parse(out.Bytes())
	if got, _ := written.values(); err != nil || parseErr != nil || !reflect.DeepEqual(got, meant) {
		return nil, errLayout
	}
	if f.crlf {
		return bytes.ReplaceAll(out.Bytes(), []byte("\n"), []byte("\r\n")), nil
	}
	return out.Bytes(), nil
}

// layOut returns a copy of n in which each anchored node is written where it first comes, and is an alias after that.
// Nodes can thus be moved past their aliases, or to another file. anchors says what each name stands for so far.
func layOut(n *yaml.Node, anchors map[string]*yaml.Node) *yaml.Node {
	target := resolve(n)
	if anchors[target.Anchor] == target {
		alias := &yaml.Node{Kind: yaml.AliasNode, Value: target.Anchor}
		if n != target {
			alias.HeadComment, alias.LineComment, alias.FootComment = n.HeadComment, n.LineComment, n.FootComment
		}
		return alias
	}
	if target.Anchor != "" {
		anchors[target.Anchor] = target
	}
	out := *target
	if out.Tag == "!!merge" {
		out.Tag = "" // the encoder would spell it out
	}
	if out.Style&yaml.FoldedStyle != 0 {
		out.Style = yaml.LiteralStyle // the encoder adds lines to folded text
	}
	out.Content = nil
	for _, child := range target.Content {
		out.Content = append(out.Content, layOut(child, anchors))
	}
	for _, f := range ownFields(&out) {
		if f.key.LineComment != "" && (f.value.Anchor != "" || f.value.Kind == yaml.AliasNode) { // the encoder would put it before the anchor
			f.key.HeadComment, f.key.LineComment = strings.TrimSpace(f.key.HeadComment+"\n"+f.key.LineComment), ""
		}
	}
	return &out
}
