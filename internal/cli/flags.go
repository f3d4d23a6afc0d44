package cli

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// socketFlags reads the options that every command's socket takes.
type socketFlags struct {
	*pflag.FlagSet
	endpoints settings.Endpoints
	options   spcore.Options
	acks      spcore.AckMode

	listen, dial, verbose bool
	maxMessageSize        string
	acksWord              string
}

// newSocketFlags returns flags whose help begins with about.
func newSocketFlags(name, about string, listens bool) *socketFlags {
	f := &socketFlags{FlagSet: pflag.NewFlagSet(name, pflag.ContinueOnError), acksWord: "off"}
	f.endpoints.Listen = listens
	f.SortFlags = false
	f.Usage = func() {
		fmt.Printf("Usage: %s %s [OPTIONS] URL...\n\n%s\n\nOptions:\n%s", program, name, about, f.FlagUsages())
	}
	byDefault := map[bool]string{true: " (the default)"}
	f.BoolVar(&f.listen, "listen", false, "wait for peers at the URLs"+byDefault[listens])
	f.BoolVar(&f.dial, "dial", false, "connect to the URLs"+byDefault[!listens])
	f.StringVar(&f.maxMessageSize, "max-message-size", "16MiB", "the largest message, as a `size`")
	f.DurationVar(&f.options.DrainTimeout, "drain-timeout", 10*time.Second, "how long a stop may take")
	f.StringVar(&f.options.TLS.CAFile, "tls-ca-file", "", "PEM `file` of the authorities to trust; a listener then demands client certificates")
	f.StringVar(&f.options.TLS.CertFile, "tls-cert-file", "", "PEM `file` of our certificate")
	f.StringVar(&f.options.TLS.KeyFile, "tls-key-file", "", "PEM `file` of its private key")
	f.StringVar(&f.options.TLS.ServerName, "tls-server-name", "", "the `name` to expect in the peer's certificate")
	f.BoolVarP(&f.verbose, "verbose", "v", false, "log each link as it comes and goes")
	return f
}

func (f *socketFlags) withAcks() *socketFlags {
	f.StringVar(&f.acksWord, "acks", "auto", "acknowledged links: auto, required or off")
	f.DurationVar(&f.options.PeerTimeout, "peer-timeout", 15*time.Second, "the silence that ends an acknowledged link")
	return f
}

// parse reads args into f.
func (f *socketFlags) parse(args []string) error {
	if err := f.Parse(args); errors.Is(err, pflag.ErrHelp) {
		return err
	} else if err != nil {
		return usageError{err}
	}
	f.endpoints.URLs = settings.SplitList(strings.Join(f.Args(), ","))
	f.endpoints.Listen = f.listen || f.endpoints.Listen && !f.dial
	usesTLS, addressErr := f.endpoints.Check()
	size, sizeErr := settings.ParseSize(f.maxMessageSize)
	acks, acksKnown := settings.AckModes[strings.ToLower(f.acksWord)]
	switch {
	case len(f.endpoints.URLs) == 0:
		return usagef("%s needs a URL, such as tcp://127.0.0.1:5555", f.Name())
	case f.listen && f.dial:
		return usagef("give --listen or --dial, not both")
	case addressErr != nil:
		return usageError{addressErr}
	case sizeErr != nil:
		return usagef("--max-message-size: %w", sizeErr)
	case size == 0:
		return usagef("--max-message-size must be above 0")
	case f.options.DrainTimeout <= 0:
		return usagef("--drain-timeout must be above 0")
	case !acksKnown:
		return usagef("--acks is %q; allowed: auto, required, off", f.acksWord)
	case !usesTLS && f.options.TLS != spcore.TLSConfig{}:
		return usagef("TLS options are set, but no URL uses TLS; use tls+tcp:// or wss://")
	}
	f.options.MaxMessageSize, f.acks = size, acks

	level := slog.LevelWarn
	if f.verbose {
		level = slog.LevelInfo
	}
	f.options.Logger = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: level}))
	return nil
}
