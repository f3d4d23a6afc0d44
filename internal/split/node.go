package split

import (
	"cmp"
	"slices"
	"strings"

	"github.com/conduitio/yaml/v3"
)

// This file reads and builds YAML nodes. A node may be used in several places: see [layOut].

const mergeKey = "<<"

// field is one entry of a mapping.
type field struct{ key, value *yaml.Node }

func resolve(n *yaml.Node) *yaml.Node {
	if n != nil && n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

// ownFields returns the entries that are written in a mapping, or none for another node.
func ownFields(n *yaml.Node) (fields []field) {
	if n = resolve(n); n != nil && n.Kind == yaml.MappingNode {
		for pair := range slices.Chunk(n.Content, 2) {
			fields = append(fields, field{pair[0], pair[1]})
		}
	}
	return fields
}

// allFields is ownFields with merged mappings in the place of the merge key.
func allFields(n *yaml.Node) (fields []field) {
	var merged []*yaml.Node
	for _, f := range ownFields(n) {
		if f.key.Value == mergeKey {
			merged = append(items(f.value), f.value)
		} else {
			fields = append(fields, f)
		}
	}
	for _, m := range merged {
		for _, f := range allFields(m) {
			if find(fields, f.key.Value) < 0 {
				fields = append(fields, f)
			}
		}
	}
	return fields
}

func find(fields []field, key string) int {
	return slices.IndexFunc(fields, func(f field) bool { return f.key.Value == key })
}

// get follows a path of keys, and returns nil if one is missing.
func get(n *yaml.Node, path ...string) *yaml.Node {
	for _, key := range path {
		fields := allFields(n)
		i := find(fields, key)
		if i < 0 {
			return nil
		}
		n = resolve(fields[i].value)
	}
	return n
}

// text returns the scalar at a path, or "".
func text(n *yaml.Node, path ...string) string {
	if n = get(n, path...); n == nil || n.ShortTag() == "!!null" {
		return ""
	}
	return strings.TrimSpace(n.Value)
}

// items returns a copy of the list of a sequence's items, or none for another node.
func items(n *yaml.Node) []*yaml.Node {
	if n = resolve(n); n == nil || n.Kind != yaml.SequenceNode {
		return nil
	}
	return slices.Clone(n.Content)
}

func scalar(value string) *yaml.Node {
	return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: value}
}

func sequence(items ...*yaml.Node) *yaml.Node {
	return &yaml.Node{Kind: yaml.SequenceNode, Content: items}
}

func mapping(fields ...field) *yaml.Node {
	n := &yaml.Node{Kind: yaml.MappingNode}
	for _, f := range fields {
		n.Content = append(n.Content, f.key, f.value)
	}
	return n
}

func entry(key string, value *yaml.Node) field { return field{scalar(key), value} }

func setting(key, value string) field { return entry(key, scalar(value)) }

func (f field) withComment(comment string) field {
	f.key.HeadComment = "# " + comment
	return f
}

func inline(n *yaml.Node) *yaml.Node {
	n.Style = yaml.FlowStyle
	return n
}

// withContent returns a block with n's anchor and comments, and the content of another node. Others may refer to n, so it stays as it is.
func withContent(n, other *yaml.Node) *yaml.Node {
	changed := *resolve(n)
	changed.Content, changed.Style = other.Content, 0
	return &changed
}

// with returns the mapping n with another value for key. A nil value takes a list away.
func with(n *yaml.Node, key string, value *yaml.Node) *yaml.Node {
	fields := ownFields(n)
	i := find(fields, key)
	switch {
	case i >= 0 && value != nil:
		fields[i].value = value
	case i >= 0:
		return with(withContent(n, mapping(slices.Delete(fields, i, i+1)...)), key, nil)
	case value != nil || get(n, key) != nil: // a merged one can only be overridden
		fields = append(fields, entry(key, cmp.Or(value, sequence())))
	}
	return withContent(n, mapping(fields...))
}

func hasVariable(n *yaml.Node) bool {
	n = resolve(n)
	return strings.Contains(n.Value, "$") || slices.ContainsFunc(n.Content, hasVariable)
}

// reuse returns a node with the same meaning as n, which refers to n wherever it can, under the anchor name unless n has one.
//
// Scalars with a variable are written anew. Conduit expands a scalar once more for each alias
// that leads to it, which would ruin a value that holds a dollar sign, such as a password.
func reuse(n *yaml.Node, name string) *yaml.Node {
	n = resolve(n)
	switch {
	case n.Kind == yaml.ScalarNode:
		return &yaml.Node{Kind: n.Kind, Tag: n.Tag, Value: n.Value}
	case !hasVariable(n):
		n.Anchor = cmp.Or(n.Anchor, name)
		return n
	case n.Kind == yaml.MappingNode:
		return merge(n, name)
	}
	list := sequence()
	for _, item := range n.Content {
		list.Content = append(list.Content, reuse(item, anchorName(cmp.Or(text(item, "id"), name))))
	}
	return list
}

// merge returns a mapping like n, but for the fields given.
func merge(n *yaml.Node, name string, fields ...field) *yaml.Node {
	n.Anchor = cmp.Or(n.Anchor, name)
	for _, f := range allFields(n) {
		if find(fields, f.key.Value) < 0 && hasVariable(f.value) {
			fields = append(fields, entry(f.key.Value, reuse(f.value, anchorName(name+"-"+f.key.Value))))
		}
	}
	return mapping(slices.Insert(fields, 0, field{&yaml.Node{Kind: yaml.ScalarNode, Value: mergeKey}, n})...)
}

func anchorName(name string) string {
	return strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' {
			return r
		}
		return '-'
	}, name)
}
