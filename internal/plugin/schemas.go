package plugin

import (
	"context"
	"fmt"

	"github.com/conduitio/conduit-connector-protocol/pconnutils"
	lru "github.com/hashicorp/golang-lru/v2"
)

const cachedSchemas = 256

// schemaCache saves a call to Conduit for each record. A version of a schema
// never changes. Registrations are not cached here, as the source does that.
type schemaCache struct {
	pconnutils.SchemaService
	conduit *Conduit
	known   *lru.Cache[pconnutils.GetSchemaRequest, pconnutils.GetSchemaResponse]
}

func newSchemaCache(registry pconnutils.SchemaService, conduit *Conduit) schemaCache {
	known, _ := lru.New[pconnutils.GetSchemaRequest, pconnutils.GetSchemaResponse](cachedSchemas) // fails only for a size of 0
	return schemaCache{registry, conduit, known}
}

func (c schemaCache) GetSchema(ctx context.Context, req pconnutils.GetSchemaRequest) (pconnutils.GetSchemaResponse, error) {
	if resp, ok := c.known.Get(req); ok {
		return resp, nil
	}
	resp, err := c.SchemaService.GetSchema(ctx, req)
	if err == nil {
		c.known.Add(req, resp)
	} else if c.conduit.explainsFailedCall(ctx) {
		err = fmt.Errorf("%w, because Conduit closes its schema registry when it shuts down", ErrStopped)
	}
	return resp, err
}
