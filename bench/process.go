package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// contender is a peer program with one of its variants.
type contender struct{ program, variant string }

func spcore(options string) contender { return contender{"go", "spcore" + options} }

func (c contender) String() string { return c.program + " " + c.variant }
func (c contender) ours() bool     { return strings.HasPrefix(c.variant, "spcore") }

func (b *bench) build(program, pkg string) error {
	if out, err := exec.CommandContext(b.ctx, "go", "build", "-o", program, pkg).CombinedOutput(); err != nil {
		return fmt.Errorf("build %s: %w\n%s", pkg, err, out)
	}
	return nil
}

// buildPeers leaves out the C peers that do not compile here.
func (b *bench) buildPeers() error {
	if err := b.build(filepath.Join(b.dir, "go"), "./bench/peer"); err != nil {
		return err
	}
	for program, flags := range map[string][]string{
		"c": {"-pthread"}, "nng": {"-DNNG", "-lnng"}, "nanomsg": {"-DNANOMSG", "-lnanomsg"}, "zmq": {"-DZMQ", "-lzmq"},
	} {
		args := append([]string{"-O2", "-o", filepath.Join(b.dir, program), "bench/c/peer.c"}, flags...)
		if exec.CommandContext(b.ctx, "cc", args...).Run() != nil {
			fmt.Printf("The %s peer is missing: it needs a C compiler and, on Debian, libnng-dev, libnanomsg-dev or libzmq3-dev.\n", program)
		}
	}
	return nil
}

// newURLs returns two addresses of a transport, which are ours until release.
func (b *bench) newURLs(transport string) (urls [2]string, release func(), err error) {
	if transport == "ipc" {
		dir, err := os.MkdirTemp(b.dir, "")
		return [2]string{"ipc://" + dir + "/0", "ipc://" + dir + "/1"}, func() {}, err
	}
	there, releaseThere, err := kit.ReserveAddress()
	if err != nil {
		return urls, nil, err
	}
	back, releaseBack, err := kit.ReserveAddress()
	if err != nil {
		releaseThere()
		return urls, nil, err
	}
	return [2]string{"tcp://" + there, "tcp://" + back}, func() { releaseThere(); releaseBack() }, nil
}

// work is what two processes do together.
type work struct {
	measured, partner string // roles
	transport         string
	size              int
	measurers         int // processes in the measured role, whose mean counts
}

func stream(transport string, size int) work { return work{"sink", "source", transport, size, 1} }
func pingPong(transport string) work         { return work{"ping", "echo", transport, 64, 1} }

func (w work) String() string {
	if w.size >= 1024 {
		return fmt.Sprintf("%s %d KiB", w.transport, w.size/1024)
	}
	return fmt.Sprintf("%s %d B", w.transport, w.size)
}

// compare has the contenders do the same work in turn.
func (b *bench) compare(w work, contenders ...contender) ([]figures, error) {
	return inTurn(b.runs, contenders, func(c contender) (sample, error) { return b.runLocally(w, c) })
}

// venue is where the processes of a run meet, and for how long.
type venue struct {
	urls                        [2]string
	seconds                     float64
	startMeasured, startPartner func(*exec.Cmd) error
}

func (b *bench) localVenue(transport string) (v venue, release func(), err error) {
	urls, release, err := b.newURLs(transport)
	return venue{urls, b.seconds, (*exec.Cmd).Start, (*exec.Cmd).Start}, release, err
}

func (b *bench) runLocally(w work, c contender) (sample, error) {
	v, release, err := b.localVenue(w.transport)
	if err != nil {
		return nil, err
	}
	defer release()
	return b.runPair(w, c, v)
}

func (b *bench) runPair(w work, c contender, v venue) (result sample, err error) {
	program := filepath.Join(b.dir, c.program)
	if _, err := os.Stat(program); errors.Is(err, os.ErrNotExist) {
		return nil, nil
	}
	ctx, cancel := context.WithTimeoutCause(b.ctx, time.Duration(v.seconds*float64(time.Second))+2*stallTime, errStalled)
	defer cancel()
	command := func(role string) *exec.Cmd {
		return exec.CommandContext(ctx, program, c.variant, role, v.urls[0], v.urls[1], fmt.Sprint(w.size), fmt.Sprint(v.seconds))
	}
	partner := command(w.partner)
	if err := v.startPartner(partner); err != nil {
		return nil, err
	}
	defer func() { cancel(); _ = partner.Wait() }() // it runs until it is killed
	outputs := make([]io.Reader, w.measurers)
	for i := range outputs {
		measured := command(w.measured)
		measured.Stderr = os.Stderr
		if outputs[i], err = measured.StdoutPipe(); err == nil {
			err = v.startMeasured(measured)
		}
		if err != nil {
			return nil, err
		}
		defer func() { cancel(); _ = measured.Wait() }() // its figures are all that counts
	}
	result = make(sample)
	for _, output := range outputs {
		var one sample
		if err := json.NewDecoder(output).Decode(&one); err != nil {
			return nil, fmt.Errorf("%s: no figures: %w", w, cmp.Or(context.Cause(ctx), err))
		}
		for name, value := range one {
			result[name] += value / float64(len(outputs))
		}
	}
	return result, nil
}
