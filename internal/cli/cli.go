// Package cli is the command line of the connector's binary.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	sdk "github.com/conduitio/conduit-connector-sdk"
	specmodel "github.com/conduitio/conduit-connector-sdk/conn-sdk-cli/specgen/model/v1"
	"github.com/conduitio/yaml/v3"
	"github.com/spf13/pflag"
	"golang.org/x/term"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/plugin"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const program = "conduit-connector-sp"

const (
	exitFailed      = 1
	exitUsage       = 2
	exitInterrupted = 130
)

const usage = `Usage: ` + program + ` COMMAND [OPTIONS] URL...

With no command this is a Conduit plugin: put it in Conduit's connectors folder.

Commands:
  split FILE      spread the pipeline in a Conduit pipeline file over workers
  push URL...     send each line of standard input to one of the workers
  pull URL...     print the messages that arrive, one on a line
  pub URL...      send each line of standard input to all subscribers
  sub URL...      print what publishers send, one message on a line
  req URL...      send each line as a request to one worker, and print the replies
  rep URL...      print each request on a line, and reply to it
  survey URL...   ask all respondents, and print their replies
  status URL...   show the links of connectors that have a status.url
  journal DIR     show the state of a journal, or the records that workers refused
  constraints URL print a Postgres database's constraints, for routing.constraints
  spec            print the plugin's specification
  version         print the version
  help [COMMAND]  show a command's options

A socket's URL is tcp://HOST:PORT, tls+tcp://HOST:PORT, ws://HOST:PORT/PATH,
wss://HOST:PORT/PATH, ipc://PATH or abstract://NAME.

Exit status: 0 success, 1 failure, 2 wrong usage, 130 interrupted before the end.
`

// usageError is a fault in the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

var errInterrupted = errors.New("interrupted")

// command runs with the arguments that follow its name. ctx ends at Ctrl-C.
type command func(ctx context.Context, args []string) error

var commands = map[string]command{
	"push": push, "pull": pull, "pub": pub, "sub": sub, "req": req, "rep": rep,
	"survey": survey, "status": status, "journal": showJournal, "constraints": printConstraints, "split": splitPipeline,
}

// Main runs the binary with args, and returns its exit status.
func Main(connector sdk.Connector, args []string) int {
	err := run(connector, args)
	if err == nil || errors.Is(err, pflag.ErrHelp) {
		return 0
	}
	for line := range strings.SplitSeq(err.Error(), "\n") {
		fmt.Fprintf(os.Stderr, "%s: %s\n", program, spcore.Printable(line))
	}
	switch {
	case errors.Is(err, plugin.ErrNotUnderConduit):
		fmt.Fprint(os.Stderr, "\n", usage)
	case errors.As(err, new(usageError)):
		fmt.Fprintf(os.Stderr, "Run '%s help' for usage.\n", program)
		return exitUsage
	case errors.Is(err, errInterrupted):
		return exitInterrupted
	}
	return exitFailed
}

func run(connector sdk.Connector, args []string) error {
	if len(args) == 0 {
		return plugin.Serve(connector)
	}
	name, args := args[0], args[1:]
	switch name {
	case "version", "--version":
		_, err := fmt.Println(connector.NewSpecification().Version)
		return err
	case "spec", "specs", "specification", "specifications":
		return yaml.NewEncoder(os.Stdout).Encode(specmodel.Specification{}.FromConfig(connector.NewSpecification()))
	case "help", "--help", "-h":
		if len(args) == 0 || commands[args[0]] == nil {
			_, err := io.WriteString(os.Stdout, usage)
			return err
		}
		name, args = args[0], []string{"--help"}
	}
	cmd := commands[name]
	if cmd == nil {
		return usagef("unknown command %q%s", name, settings.DidYouMean(name, slices.Collect(maps.Keys(commands))))
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second Ctrl-C ends the process at once
	return cmd(ctx, args)
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }
