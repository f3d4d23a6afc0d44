package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/split"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const splitAbout = `Prints a pipeline file that spreads FILE's pipeline over several workers inside one Conduit.
With --url and --out it writes a sender's file and a worker's, for several machines.
The sender goes on from the pipeline's stored position. No file is overwritten.`

// maxWorkers is the default of the setting maxPeers.
const maxWorkers = 1024

const oneConduitSteps = `To run %[1]q with %[2]d workers:
  1. Stop Conduit, and put %[3]s in its connectors folder.
  2. Put this command's output in the place of %[4]s. Keep no copy of that in the pipelines folder.
  3. Start Conduit in the same folder as before. It goes on from the stored position.
`

const machinesSteps = `To run %[1]q with %[2]d workers, put %[3]s in each Conduit's connectors folder, then:
  1. Stop the pipeline's Conduit. Put %[5]s in the place of %[4]s, and keep no copy of that in the pipelines folder.
  2. Start it in the same folder as before. It goes on from the stored position.
  3. Start a Conduit for each worker, in a folder of its own, with %[6]s in its pipelines folder and the variables that it names.
`

const watchSteps = `To watch it, in the sender's folder:
  connectors/%[1]s status %[2]s
  connectors/%[1]s journal --refused %[3]s
`

func splitPipeline(_ context.Context, args []string) error {
	flags := newFlags("split", "[OPTIONS] FILE", splitAbout)
	var o split.Options
	flags.IntVar(&o.Workers, "workers", 4, "the `number` of workers")
	flags.StringVar(&o.Pipeline, "pipeline", "", "the `ID` of the pipeline, if not the first that can be split")
	flags.StringVar(&o.URL, "url", "", "the `address` at which the sender listens and workers reach it, such as tcp://HOST:5555")
	dir := flags.String("out", "", "the `folder` for sender.yaml and worker.yaml")
	err := parseFlags(flags, args)
	switch {
	case err != nil:
		return err
	case flags.NArg() != 1:
		return usagef("split needs one pipeline file")
	case o.Workers < 1 || o.Workers > maxWorkers:
		return usagef("--workers is %d; allowed: 1 to %d", o.Workers, maxWorkers)
	case (o.URL == "") != (*dir == ""):
		return usagef("--url and --out go together; with neither, one file is printed")
	}
	if isInPipelinesFolder(flags.Arg(0), *dir) {
		return usagef("--out is the folder from which Conduit reads the file, where it would find one ID twice; give another")
	}
	if o.TLS, err = checkSenderURL(o.URL); err != nil {
		return usagef("--url must suit both the sender, which listens, and the workers, which dial: %w", err)
	}
	name := flags.Arg(0)
	text, err := os.ReadFile(name) //nolint:gosec // the user names the file
	if err != nil {
		return err
	}
	info, err := os.Stat(name)
	if err != nil {
		return err
	}
	mode := info.Mode().Perm()&0o644 | 0o600 // the result has the same secrets
	result, err := split.Split(text, o)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}

	var steps string
	if o.URL == "" {
		if out, statErr := os.Stdout.Stat(); statErr == nil && out.Mode().IsRegular() {
			_ = os.Stdout.Chmod(out.Mode().Perm() & mode) // not every file system has modes
		}
		_, err = os.Stdout.Write(result.Sender)
		steps = fmt.Sprintf(oneConduitSteps, result.ID, o.Workers, program, name)
	} else if *dir, err = settings.ExpandHome(*dir); err == nil {
		sender, worker := filepath.Join(*dir, "sender.yaml"), filepath.Join(*dir, "worker.yaml")
		err = createAll(mode, map[string][]byte{sender: result.Sender, worker: result.Worker})
		steps = fmt.Sprintf(machinesSteps, result.ID, o.Workers, program, name, sender, worker)
	}
	if err != nil {
		return err
	}
	steps += fmt.Sprintf(watchSteps, program, result.StatusURL, result.JournalDir)
	for _, note := range result.Notes {
		steps += "\nNote: " + note + "\n"
	}
	for line := range strings.Lines(steps) {
		fmt.Fprintln(os.Stderr, spcore.Printable(strings.TrimSuffix(line, "\n")))
	}
	return nil
}

// isInPipelinesFolder reports whether file is in dir, and that has the name of Conduit's folder of pipelines.
func isInPipelinesFolder(file, dir string) bool {
	from, _ := filepath.Abs(filepath.Dir(file))
	to, _ := filepath.Abs(dir)
	return dir != "" && from == to && filepath.Base(to) == "pipelines"
}

// checkSenderURL can tell only the scheme of an address that has a variable.
func checkSenderURL(url string) (usesTLS bool, err error) {
	if url == "" || strings.Contains(url, "$") {
		return strings.HasPrefix(url, "tls") || strings.HasPrefix(url, "wss"), nil
	}
	if strings.Contains(url, "://0.0.0.0:") || strings.Contains(url, "://[::]:") {
		return false, errors.New("name the sender's host, not all of its interfaces")
	}
	if usesTLS, err = spcore.CheckListen(url); err == nil {
		_, err = spcore.CheckDial(url)
	}
	return usesTLS, err
}

// createAll writes all of the files or none.
func createAll(mode fs.FileMode, files map[string][]byte) (err error) {
	for _, path := range slices.Sorted(maps.Keys(files)) {
		if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
			return err
		}
		f, openErr := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode) //nolint:gosec // the user names the folder
		if errors.Is(openErr, fs.ErrExist) {
			return fmt.Errorf("%s exists; remove it, or give another --out", path)
		} else if openErr != nil {
			return openErr
		}
		defer func() {
			if err != nil {
				err = errors.Join(err, os.Remove(path))
			}
		}()
		_, err = f.Write(files[path])
		if err = errors.Join(err, f.Close()); err != nil {
			return err
		}
	}
	return nil
}
