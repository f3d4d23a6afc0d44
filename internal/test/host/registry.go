package host

import (
	"bytes"
	"context"
	"net"
	"sync"

	"github.com/conduitio/conduit-commons/schema"
	"github.com/conduitio/conduit-connector-protocol/pconnutils"
	"github.com/conduitio/conduit-connector-protocol/pconnutils/v1/server"
	connutilsv1 "github.com/conduitio/conduit-connector-protocol/proto/connutils/v1"
	"google.golang.org/grpc"
)

// Registry is a schema registry in memory.
type Registry struct {
	address string
	server  *grpc.Server
	serving sync.WaitGroup

	mu       sync.Mutex
	subjects map[string][]schema.Schema
}

func newRegistry() (*Registry, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	r := &Registry{address: listener.Addr().String(), server: grpc.NewServer(), subjects: make(map[string][]schema.Schema)}
	connutilsv1.RegisterSchemaServiceServer(r.server, server.NewSchemaServiceServer(r))
	r.serving.Go(func() { _ = r.server.Serve(listener) })
	return r, nil
}

// Close stops the server, which is the first thing that Conduit does when it shuts down.
func (r *Registry) Close() {
	r.server.Stop()
	r.serving.Wait()
}

// CreateSchema implements pconnutils.SchemaService.
func (r *Registry) CreateSchema(_ context.Context, req pconnutils.CreateSchemaRequest) (pconnutils.CreateSchemaResponse, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	versions := r.subjects[req.Subject]
	for _, known := range versions {
		if bytes.Equal(known.Bytes, req.Bytes) {
			return pconnutils.CreateSchemaResponse{Schema: known}, nil
		}
	}
	created := schema.Schema{Subject: req.Subject, Version: len(versions) + 1, Type: req.Type, Bytes: req.Bytes}
	r.subjects[req.Subject] = append(versions, created)
	return pconnutils.CreateSchemaResponse{Schema: created}, nil
}

// GetSchema implements pconnutils.SchemaService.
func (r *Registry) GetSchema(_ context.Context, req pconnutils.GetSchemaRequest) (pconnutils.GetSchemaResponse, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	versions := r.subjects[req.Subject]
	if req.Version < 1 || req.Version > len(versions) {
		return pconnutils.GetSchemaResponse{}, pconnutils.ErrVersionNotFound
	}
	return pconnutils.GetSchemaResponse{Schema: versions[req.Version-1]}, nil
}
