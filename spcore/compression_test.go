package spcore_test

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zstd"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

var codecs = []wire.Codec{wire.Zstd, wire.S2}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

// compressed is data as a stream that has not ended.
func compressed(t *testing.T, codec wire.Codec, window int, data []byte) []byte {
	t.Helper()
	var stream bytes.Buffer
	var w interface {
		io.Writer
		Flush() error
	} = s2.NewWriter(&stream, s2.WriterConcurrency(1), s2.WriterBlockSize(window))
	var err error
	if codec == wire.Zstd {
		w, err = zstd.NewWriter(&stream, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(window))
		check(t, err)
	}
	_, err = w.Write(data)
	check(t, err)
	check(t, w.Flush())
	return stream.Bytes()
}

// dialCompressing connects to pull as a sender that writes codec.
func dialCompressing(t *testing.T, pull *spcore.PullSocket, codec wire.Codec) net.Conn {
	t.Helper()
	conn := dialAs(t, listen(t, pull, loopback), wire.AckedPush)
	write(t, conn, wire.AppendHello(nil, wire.Hello{Compression: wire.Compression{Writes: codec}}))
	return conn
}

func messageFrame(seq int, data []byte) []byte {
	return append(wire.Acked.AppendHead(nil, &wire.Message{Seq: uint64(seq), Data: data}), data...)
}

func TestCompressionOnEveryTransport(t *testing.T) {
	tls := mutualTLS(t)
	messages := [][]byte{{}, []byte("small"), bytes.Repeat([]byte("large"), 200_000), noise(300_000)}
	for _, pair := range [][2]wire.Codec{{wire.Zstd, wire.Uncompressed}, {wire.S2, wire.Zstd}, {wire.Uncompressed, wire.S2}} {
		for _, address := range []string{loopback, "tls+tcp://localhost:0", "ws://127.0.0.1:0", "wss://localhost:0", ipcAddress(t), inprocAddress()} {
			t.Run(fmt.Sprint(pair, address[:3]), func(t *testing.T) {
				is, log := is.New(t), kit.NewLog(t)
				options := func(codec wire.Codec) spcore.Options {
					return spcore.Options{Compression: spcore.Compression(codec), TLS: tls, Logger: log.Logger()}
				}
				push := newPush(t, spcore.PushConfig{Acks: spcore.AcksRequired, Options: options(pair[0])})
				pull := newPull(t, spcore.PullConfig{Acks: spcore.AcksRequired, Options: options(pair[1])})
				connect(t, push, pull, address)
				for _, codec := range pair {
					if codec != wire.Uncompressed {
						log.Await(t, "link up", " compression="+codec.String())
						log.Await(t, "link up", "peerCompression="+codec.String())
					}
				}
				for _, m := range messages { // each comes with nothing behind it to push it out
					is.NoErr(push.Send(m))
					is.True(recv(t, pull) == string(m))
				}
				is.NoErr(push.Close())
				is.Equal(push.Stats().Acknowledged.Acked, uint64(len(messages)))
				kit.Eventually(t, "both ends close in good order", func() bool { return log.Count("link closed") == 2 })
			})
		}
	}
}

func TestCompressionNeedsThePeersConsent(t *testing.T) {
	data := bytes.Repeat([]byte("again "), 1000)
	for _, codec := range codecs {
		for _, reads := range []wire.Codecs{0, wire.AllCodecs &^ (1 << codec), 1 << codec} {
			t.Run(fmt.Sprint(codec, reads), func(t *testing.T) {
				log := kit.NewLog(t)
				push := newPush(t, spcore.PushConfig{Acks: spcore.AcksRequired, Options: spcore.Options{
					Compression: spcore.Compression(codec), PeerTimeout: time.Hour, Logger: log.Logger(),
				}})
				conn := dialAs(t, listen(t, push, loopback), wire.AckedPull)
				write(t, conn, wire.AppendHello(nil, wire.Hello{MaxMessageSize: 1 << 20, Compression: wire.Compression{Reads: reads}}),
					wire.AppendCredit(nil, wire.Credit{Messages: 1, Bytes: 1}))
				expectHello(t, conn, time.Hour)
				check(t, push.Send(data))
				want := messageFrame(1, data)
				if reads != 1<<codec {
					expectBytes(t, conn, want)
					log.Await(t, "link up", "the peer cannot read it")
					return
				}
				tenth := io.LimitReader(conn, int64(len(data)/10))
				var r io.Reader = s2.NewReader(tenth)
				var err error
				if codec == wire.Zstd {
					r, err = zstd.NewReader(tenth, zstd.WithDecoderConcurrency(1))
					check(t, err)
				}
				got := make([]byte, len(want))
				_, err = io.ReadFull(r, got)
				check(t, err)
				is.New(t).True(bytes.Equal(got, want))
			})
		}
	}
}

func TestCompressedLinkIdlesAndDrains(t *testing.T) {
	for _, codec := range codecs {
		synctest.Test(t, func(t *testing.T) {
			is, options := is.New(t), spcore.Options{Compression: spcore.Compression(codec)}
			push := newPush(t, spcore.PushConfig{Acks: spcore.AcksRequired, Options: options})
			pull := newPull(t, spcore.PullConfig{Acks: spcore.AcksRequired, Options: options})
			connect(t, push, pull, inprocAddress())
			time.Sleep(time.Minute)
			is.Equal(newestUsableLink(push), uint32(1)) // heartbeats have kept it

			sendNumbers(t, push, 0, 3)
			synctest.Wait()
			expectNumbers(t, pull, 0, 1)
			is.NoErr(pull.Close())
			other := newPull(t, ackedPull)
			connect(t, push, other, inprocAddress())
			for i, m := range recvUnconfirmed(t, other, 2) {
				is.Equal(m.Data, number(i+1))
				is.True(!m.Redelivered()) // they were handed back, not lost
			}
		})
	}
}

func TestBadCompressedStreamEndsItsLink(t *testing.T) {
	const limit = 2 << 20
	for _, codec := range codecs {
		for name, c := range map[string]struct {
			stream []byte
			want   string
		}{
			"not compressed": {messageFrame(1, noise(100)), "cannot expand"},
			"wide window":    {compressed(t, codec, 2*wire.CompressionWindow, messageFrame(1, make([]byte, limit))), "cannot expand"},
			"large message":  {compressed(t, codec, wire.CompressionWindow, messageFrame(1, make([]byte, limit+1))), "our hello allows"},
		} {
			t.Run(fmt.Sprint(codec, "/", name), func(t *testing.T) {
				log := kit.NewLog(t)
				pull := newPull(t, spcore.PullConfig{Acks: spcore.AcksRequired, Options: spcore.Options{MaxMessageSize: limit, Logger: log.Logger()}})
				write(t, dialCompressing(t, pull, codec), c.stream)
				log.Await(t, "link lost", "protocol violation", c.want)
			})
		}
	}
}

func TestExpansionStopsAtTheQueueLimit(t *testing.T) {
	const count, size, limit = 256, 64 << 10, 1 << 20
	var frames []byte
	for i := range count {
		frames = append(frames, messageFrame(i+1, padded(i, size))...)
	}
	for _, codec := range codecs {
		pull := newPull(t, spcore.PullConfig{Acks: spcore.AcksRequired, RecvQueueSize: count, Options: spcore.Options{MaxQueueBytes: limit}})
		write(t, dialCompressing(t, pull, codec), compressed(t, codec, wire.CompressionWindow, frames))
		for i := range count {
			is.New(t).Equal(unpadded([]byte(recv(t, pull))), i)
			if held := int(pull.Stats().Acknowledged.Received) - (i + 1); held*size > limit+wire.MaxRead {
				t.Fatalf("%s: %d messages are expanded ahead", codec, held)
			}
		}
	}
}
