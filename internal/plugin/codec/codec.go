// Package codec reads and writes the gRPC messages that carry records between Conduit and a plugin.
//
// The generated code goes through reflection and a second form of each record, which took a
// third of a plugin's time. The bytes are the same, and all other messages are left to it.
package codec

import (
	"context"

	"github.com/conduitio/conduit-connector-protocol/pconnector"
	connectorv2 "github.com/conduitio/conduit-connector-protocol/proto/connector/v2"
	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
)

// The numbers of the fields, from the protocol's version 2 and OpenCDC's version 1.
const (
	// fieldItem is the only field of a message with records or with acks.
	fieldItem = 1

	recordPosition, recordOperation, recordMetadata, recordKey, recordPayload = 1, 2, 3, 4, 5

	entryKey, entryValue      = 1, 2
	changeBefore, changeAfter = 1, 2
	dataRaw, dataStructured   = 1, 2
	ackPosition, ackError     = 1, 2
)

// ServerOptions returns what a gRPC server needs for [Source] and [Destination] to have an effect.
func ServerOptions() []grpc.ServerOption {
	return []grpc.ServerOption{
		grpc.ForceServerCodecV2(passThrough{encoding.GetCodecV2(proto.Name)}),
		grpc.ChainStreamInterceptor(exposeStream),
	}
}

// encoded is a message as it is on the wire.
type encoded []byte

// passThrough leaves an encoded message as it is.
type passThrough struct{ encoding.CodecV2 }

func (c passThrough) Marshal(v any) (mem.BufferSlice, error) {
	if message, ok := v.(encoded); ok {
		return mem.BufferSlice{mem.SliceBuffer(message)}, nil
	}
	return c.CodecV2.Marshal(v)
}

func (c passThrough) Unmarshal(data mem.BufferSlice, v any) error {
	if message, ok := v.(*encoded); ok {
		*message = data.Materialize()
		return nil
	}
	return c.CodecV2.Unmarshal(data, v)
}

type streamKey struct{}

// exposeStream puts a stream of records into its own context, since the protocol's server hides it from a plugin.
func exposeStream(server any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
	if info.FullMethod == connectorv2.SourcePlugin_Run_FullMethodName || info.FullMethod == connectorv2.DestinationPlugin_Run_FullMethodName {
		stream = exposedStream{stream, context.WithValue(stream.Context(), streamKey{}, stream)}
	}
	return handle(server, stream)
}

type exposedStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (s exposedStream) Context() context.Context { return s.ctx }

// Source returns a stream to use in the place of the one that Run was given with ctx.
func Source(ctx context.Context, given pconnector.SourceRunStreamServer) pconnector.SourceRunStreamServer {
	if wire, ok := ctx.Value(streamKey{}).(grpc.ServerStream); ok {
		return sourceStream{given, wire}
	}
	return given
}

type sourceStream struct {
	pconnector.SourceRunStreamServer
	wire grpc.ServerStream
}

func (s sourceStream) Send(resp pconnector.SourceRunResponse) error {
	message, err := encodeRecords(resp.Records)
	if err != nil {
		return err
	}
	return s.wire.SendMsg(message)
}

// Destination returns a stream to use in the place of the one that Run was given with ctx.
// The records of a request and their maps of metadata are valid until the next is asked for.
// Their raw data stays valid, and keeps the whole request in memory.
func Destination(ctx context.Context, given pconnector.DestinationRunStreamServer) pconnector.DestinationRunStreamServer {
	if wire, ok := ctx.Value(streamKey{}).(grpc.ServerStream); ok {
		return &destinationStream{wire: wire}
	}
	return given
}

type destinationStream struct {
	wire    grpc.ServerStream
	decoder decoder
}

func (s *destinationStream) Recv() (req pconnector.DestinationRunRequest, err error) {
	s.decoder.reset() // the next request may be long in coming
	var message encoded
	if err = s.wire.RecvMsg(&message); err == nil {
		req.Records, err = s.decoder.decode(message)
	}
	return req, err
}

func (s *destinationStream) Send(resp pconnector.DestinationRunResponse) error {
	return s.wire.SendMsg(encodeAcks(resp.Acks))
}
