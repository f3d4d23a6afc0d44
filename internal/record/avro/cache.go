package avro

import "fmt"

const maxCachedWeight = 32 << 20

// A Cache parses each schema once. It empties when it is full.
type Cache struct {
	outcomes map[string]parseOutcome
	weight   int
}

type parseOutcome struct {
	schema *Schema
	err    error
}

// Parse returns the schema in text, if it is self-contained and within the limits.
func (c *Cache) Parse(text []byte) (*Schema, error) {
	if o, ok := c.outcomes[string(text)]; ok {
		return o.schema, o.err
	}
	if c.outcomes == nil || c.weight >= maxCachedWeight {
		*c = Cache{outcomes: map[string]parseOutcome{}}
	}
	s, err := parse(text)
	if err != nil {
		err = fmt.Errorf("unusable Avro schema: %w", err)
		c.outcomes[string(text)] = parseOutcome{err: err}
		c.weight += baseWeight + len(text)
		return nil, err
	}
	c.outcomes[s.text] = parseOutcome{schema: s}
	c.weight += s.Weight()
	return s, nil
}
