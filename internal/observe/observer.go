package observe

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	sdk "github.com/conduitio/conduit-connector-sdk"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/version"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const (
	statusMaxPeers = 64
	statusMaxBytes = 4 << 20
	// statusPause spaces out answers, each of which takes the data socket's lock.
	statusPause = time.Millisecond
	httpTimeout = 10 * time.Second
)

// Observer serves the status, the metrics and the probes of one connector.
type Observer struct {
	respondent *spcore.RespondentSocket
	server     *http.Server
	rates      rates
	closing    chan struct{}
	closeOnce  sync.Once
	running    sync.WaitGroup
}

// Start serves whichever of status.url and metrics.address is set. ctx is the
// one that the connector is opened with.
func Start(ctx context.Context, common *settings.Common, socket settings.Socket, subject Subject) (*Observer, error) {
	o, id, log := &Observer{closing: make(chan struct{})}, sdk.ConnectorIDFromContext(ctx), Logger(ctx)
	if subject.Waiting != nil && (len(socket.Status.URLs) > 0 || common.MetricsAddress != "") {
		subject.State = o.measureBusy(subject)
	}
	if len(socket.Status.URLs) > 0 {
		var err error
		o.respondent, err = spcore.NewRespondentSocket(spcore.RespondentConfig{Options: spcore.Options{
			MaxPeers: statusMaxPeers, MaxMessageSize: statusMaxBytes, MaxQueueBytes: statusMaxBytes, DrainTimeout: 100 * time.Millisecond,
			IPCMode: socket.Options.IPCMode, TLS: socket.Options.TLS, AllowedNames: socket.Options.AllowedNames, Origins: socket.Options.Origins,
			Logger: slog.New(warningsOnly{log.With("socket", "status").Handler()}),
		}})
		if err == nil {
			err = socket.Status.Attach(o.respondent)
		}
		if err != nil {
			o.Close()
			return nil, fmt.Errorf("status.url: %w", err)
		}
		o.rates.add(time.Now(), nil)
		o.every(sampleInterval, func(now time.Time) { o.rates.add(now, subject.State().Socket.Peers) })
		o.running.Go(func() {
			o.answer(Status{ID: id, Version: version.Version, Protocol: socket.Protocol, Side: subject.Side}, subject.State)
		})
	}
	if common.MetricsAddress != "" {
		listener, err := new(net.ListenConfig).Listen(ctx, "tcp", common.MetricsAddress)
		if err != nil {
			o.Close()
			return nil, fmt.Errorf("metrics.address: %w", err)
		}
		probes, mux := probes{subject.State, socket}, http.NewServeMux()
		mux.Handle("GET /metrics", metricsHandler(id, socket.Protocol, subject))
		mux.HandleFunc("GET /healthz", probes.live)
		mux.HandleFunc("GET /readyz", probes.ready)
		o.server = &http.Server{
			Handler: mux, ReadTimeout: httpTimeout, WriteTimeout: httpTimeout,
			ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
		}
		o.running.Go(func() {
			if err := o.server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
				log.Warn("metrics are no longer served", "cause", err.Error())
			}
		})
	}
	return o, nil
}

// every calls f at each interval, until Close.
func (o *Observer) every(interval time.Duration, f func(now time.Time)) {
	o.running.Go(func() {
		for tick := time.Tick(interval); ; {
			select {
			case now := <-tick:
				f(now)
			case <-o.closing:
				return
			}
		}
	})
}

// measureBusy returns the subject's State with Busy filled in.
func (o *Observer) measureBusy(subject Subject) func() State {
	meter := new(busyMeter)
	o.every(sampleInterval/checksPerSample, func(time.Time) { meter.add(subject.Waiting()) })
	return func() State {
		state := subject.State()
		state.Busy = new(meter.share())
		return state
	}
}

func (o *Observer) answer(status Status, state func() State) {
	for {
		if _, err := o.respondent.Recv(); err != nil {
			return
		}
		reply, _ := json.Marshal(status.with(state(), &o.rates, time.Now())) // strings and numbers always marshal
		_ = o.respondent.Send(reply)                                         // surveys are best effort
		time.Sleep(statusPause)
	}
}

// Close stops serving. It does nothing to a nil Observer.
func (o *Observer) Close() {
	if o == nil {
		return
	}
	o.closeOnce.Do(func() { close(o.closing) })
	if o.respondent != nil {
		o.respondent.Close()
	}
	if o.server != nil {
		o.server.Close()
	}
	o.running.Wait()
}

// warningsOnly keeps each look at the status from adding lines to the log.
type warningsOnly struct{ slog.Handler }

func (warningsOnly) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelWarn }
