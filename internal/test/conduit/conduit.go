// Package conduit runs pipelines in a real Conduit, for tests, the demo and
// the benchmark.
package conduit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
)

// Find returns the Conduit that CONDUIT names or that is on PATH, or "".
func Find() string {
	path, _ := exec.LookPath(cmp.Or(os.Getenv("CONDUIT"), "conduit"))
	if path != "" {
		path, _ = filepath.Abs(path)
	}
	return path
}

// Config says what a Conduit runs, and where.
type Config struct {
	// Binary is the Conduit to run. Default: Find.
	Binary string
	// Dir is its working directory, and keeps its database from one run to the next.
	Dir string
	// Pipeline is the text of a pipeline file.
	Pipeline string
	// Plugins are the paths of the standalone connectors.
	Plugins []string
	// Env and Args add to the environment and to the flags.
	Env, Args []string
	Log       io.Writer
}

// Conduit is a running Conduit, with its API off.
type Conduit struct {
	// OS is Conduit's process.
	OS *os.Process

	exited chan struct{}
	err    error
}

// Start returns without waiting for the pipelines to run.
func Start(cfg Config) (*Conduit, error) {
	connectors, pipelines := filepath.Join(cfg.Dir, "connectors"), filepath.Join(cfg.Dir, "pipelines")
	err := errors.Join(os.RemoveAll(connectors), os.MkdirAll(connectors, 0o700), os.MkdirAll(pipelines, 0o700),
		os.WriteFile(filepath.Join(pipelines, "pipeline.yaml"), []byte(cfg.Pipeline), 0o600))
	for _, plugin := range cfg.Plugins {
		path, absErr := filepath.Abs(plugin)
		_, statErr := os.Stat(path) // Conduit would run without it, and seem to stall
		err = errors.Join(err, absErr, statErr, os.Symlink(path, filepath.Join(connectors, filepath.Base(path))))
	}
	if err != nil {
		return nil, err
	}
	cmd := exec.Command(cmp.Or(cfg.Binary, Find()), append([]string{"run", "--api.enabled=false", "--log.format=json"}, cfg.Args...)...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = cfg.Dir, append(os.Environ(), cfg.Env...), cfg.Log, cfg.Log
	cmd.SysProcAttr = ownProcessGroup()
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("start Conduit: %w", err)
	}
	c := &Conduit{OS: cmd.Process, exited: make(chan struct{})}
	go func() {
		c.err = cmd.Wait()
		close(c.exited)
	}()
	return c, nil
}

// Stop stops Conduit gracefully, and kills it if ctx ends first.
func (c *Conduit) Stop(ctx context.Context) error {
	defer c.Kill()
	if err := c.OS.Signal(os.Interrupt); err != nil {
		return err
	}
	select {
	case <-c.exited:
		// Conduit reports the signal that stopped it, as a shell would.
		if exit, ok := errors.AsType[*exec.ExitError](c.err); ok && exit.ExitCode() == 130 {
			return nil
		}
		return c.err
	case <-ctx.Done():
		return fmt.Errorf("stop Conduit: %w", ctx.Err())
	}
}

// Kill ends Conduit as kill -9 does, and leaves its plugins to notice.
func (c *Conduit) Kill() {
	_ = c.OS.Kill() // it may have ended already
	<-c.exited
}
