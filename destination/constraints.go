package destination

import (
	"context"
	"fmt"
	"log/slog"
	"slices"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/constraint"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// maxSeen bounds the collections and schemas that are remembered.
const maxSeen = 1 << 14

// constraints gives records the claims that the target's constraints call for. Nothing but close may be called beside another method.
type constraints struct {
	declared constraint.Schema // by routing.constraints
	catalog  *catalog          // nil without routing.catalog
	finder   *constraint.Finder
	rows     record.Rows
	// seen has the collections, and the versions of their payloads' schemas.
	seen map[[2]string]bool
}

// openConstraints takes a nil reader if there is no catalog.
func openConstraints(ctx context.Context, declared constraint.Schema, reader catalogReader, log *slog.Logger) (c *constraints, err error) {
	c = &constraints{declared: declared, seen: make(map[[2]string]bool)}
	if reader != nil {
		if c.catalog, err = openCatalog(ctx, reader, log); err != nil {
			return nil, err
		}
	}
	c.finder = constraint.NewFinder(c.schema(), func(w constraint.Warning) {
		log.Warn(spcore.Printable(w.Text), "collection", spcore.Printable(w.Collection))
	})
	return c, nil
}

func (c *constraints) schema() constraint.Schema {
	if c.catalog == nil {
		return c.declared
	}
	return slices.Concat(c.catalog.schema, c.declared)
}

// appendClaims appends those of rec, whose keys are valid until the next call. It may add to the record's metadata.
func (c *constraints) appendClaims(ctx context.Context, claims []spcore.Claim, rec opencdc.Record) (_ []spcore.Claim, err error) {
	change := constraint.Change{Collection: rec.Metadata[opencdc.MetadataCollection], Operation: rec.Operation}
	if c.catalog != nil && c.catalog.refresh(ctx, c.isNew(change.Collection, rec.Metadata[opencdc.MetadataPayloadSchemaVersion])) {
		c.finder.SetSchema(c.schema())
	}
	if change.Key, change.Before, change.After, err = c.rows.Read(ctx, rec, c.finder.Needs(change.Collection, rec.Operation)); err != nil {
		return nil, fmt.Errorf("cannot read the record's columns: %w", err)
	}
	claims = c.finder.Append(claims, &change)
	if c.finder.HasForeignKey() && rec.Metadata != nil {
		// A child's write locks its parent until the commit, which no claim stands for.
		rec.Metadata[record.MetadataUnbatched] = "true"
	}
	return claims, nil
}

// isNew reports whether a record suggests that the catalog has changed: its table is not in it, or has a further schema.
func (c *constraints) isNew(collection, version string) bool {
	if c.seen[[2]string{collection, version}] {
		return false
	}
	if len(c.seen) >= maxSeen {
		clear(c.seen)
	}
	seenBefore := c.seen[[2]string{collection}]
	c.seen[[2]string{collection}], c.seen[[2]string{collection, version}] = true, true
	return seenBefore || !c.finder.Knows(collection)
}

func (c *constraints) close() {
	if c != nil && c.catalog != nil {
		c.catalog.close()
	}
}
