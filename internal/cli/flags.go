package cli

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const passwordVariable = "SP_TLS_KEY_PASSWORD" //nolint:gosec // the name of a variable

// newFlags returns the flags of a command whose help shows its arguments, and then about.
func newFlags(name, arguments, about string) *pflag.FlagSet {
	flags := pflag.NewFlagSet(name, pflag.ContinueOnError)
	flags.SortFlags = false
	flags.Usage = func() {
		fmt.Printf("Usage: %s %s %s\n\n%s\n", program, name, arguments, about)
		if flags.HasFlags() {
			fmt.Printf("\nOptions:\n%s", flags.FlagUsages())
		}
	}
	return flags
}

func parseFlags(flags *pflag.FlagSet, args []string) error {
	err := flags.Parse(args)
	if err == nil || errors.Is(err, pflag.ErrHelp) {
		return err
	}
	return usagef("%w%s", err, nearFlag(flags, err))
}

// socketFlags reads the options that every command's socket takes.
type socketFlags struct {
	*pflag.FlagSet
	endpoints settings.Endpoints
	options   spcore.Options
	acks      spcore.AckMode

	listen, dial, verbose bool
	maxMessageSize        string
	acksWord              string
	compressionWord       string
}

// newSocketFlags returns flags whose help begins with about.
func newSocketFlags(name, about string, listens bool) *socketFlags {
	f := &socketFlags{FlagSet: newFlags(name, "[OPTIONS] URL...", about), acksWord: "off", compressionWord: "off"}
	f.endpoints.Listen = listens
	byDefault := map[bool]string{true: " (the default)"}
	f.BoolVar(&f.listen, "listen", false, "wait for peers at the URLs"+byDefault[listens])
	f.BoolVar(&f.dial, "dial", false, "connect to the URLs"+byDefault[!listens])
	f.StringVar(&f.maxMessageSize, "max-message-size", "16MiB", "the largest message, as a `size`")
	f.DurationVar(&f.options.DrainTimeout, "drain-timeout", 10*time.Second, "how long a stop may take")
	f.StringVar(&f.options.TLS.CAFile, "tls-ca-file", "", "PEM `file` of the authorities to trust; a listener then demands client certificates")
	f.StringVar(&f.options.TLS.CertFile, "tls-cert-file", "", "PEM `file` of our certificate")
	f.StringVar(&f.options.TLS.KeyFile, "tls-key-file", "", "PEM `file` of its private key")
	f.StringVar(&f.options.TLS.ServerName, "tls-server-name", "", "the `name` to expect in the peer's certificate")
	f.StringVar(&f.options.TLS.KeyPassword, "tls-key-password", "", "the `password` of an encrypted key; "+passwordVariable+" keeps it out of the process list")
	f.Func("tls-allowed-names", "let in only peers whose certificate has one of these `names`", func(list string) error {
		names := settings.SplitLines(list)
		if len(names) == 0 { // as from a variable that is not set, which must not let everyone in
			return errors.New("write names such as worker-1,*.workers.example")
		}
		f.options.AllowedNames = append(f.options.AllowedNames, names...)
		return nil
	})
	f.Func("ws-origins", "the `origins` of web pages that may connect, besides the listener's own", func(list string) error {
		f.options.Origins = append(f.options.Origins, settings.SplitWords(list)...)
		return nil
	})
	f.DurationVar(&f.options.DiscoveryInterval, "discovery-interval", 10*time.Second, "how often to look up the name in a dns+ URL")
	f.BoolVarP(&f.verbose, "verbose", "v", false, "log each link as it comes and goes")
	return f
}

func (f *socketFlags) withAcks() *socketFlags {
	f.StringVar(&f.acksWord, "acks", "auto", "acknowledged links: auto, required or off")
	f.StringVar(&f.compressionWord, "compression", "off", "for what this side sends on acknowledged links: off, zstd or s2")
	f.DurationVar(&f.options.PeerTimeout, "peer-timeout", 15*time.Second, "the silence that ends an acknowledged link")
	return f
}

// parse reads args into f.
func (f *socketFlags) parse(args []string) error {
	if err := parseFlags(f.FlagSet, args); err != nil {
		return err
	}
	urls, homeErr := settings.ParseURLs(strings.Join(f.Args(), ","))
	f.endpoints.URLs = urls
	// A shell leaves the ~ in --flag=~/file alone.
	for _, path := range []*string{&f.options.TLS.CAFile, &f.options.TLS.CertFile, &f.options.TLS.KeyFile} {
		expanded, err := settings.ExpandHome(*path)
		*path, homeErr = expanded, errors.Join(homeErr, err)
	}
	if f.options.TLS.CertFile != "" {
		f.options.TLS.KeyPassword = cmp.Or(f.options.TLS.KeyPassword, os.Getenv(passwordVariable))
	}
	f.endpoints.Listen = f.listen || f.endpoints.Listen && !f.dial
	usesTLS, addressErr := f.endpoints.Check()
	size, sizeErr := settings.ParseSize(f.maxMessageSize)
	acks, acksKnown := settings.AckModes[strings.ToLower(f.acksWord)]
	compression, compressionKnown := settings.Compressions[strings.ToLower(f.compressionWord)]
	switch {
	case len(f.endpoints.URLs) == 0:
		return usagef("%s needs a URL, such as tcp://127.0.0.1:5555", f.Name())
	case f.listen && f.dial:
		return usagef("give --listen or --dial, not both")
	case homeErr != nil || addressErr != nil:
		return usageError{cmp.Or(homeErr, addressErr)}
	case sizeErr != nil:
		return usagef("--max-message-size: %w", sizeErr)
	case size == 0:
		return usagef("--max-message-size must be above 0")
	case f.options.DrainTimeout <= 0:
		return usagef("--drain-timeout must be above 0")
	case !acksKnown:
		return usagef("--acks is %q; allowed: auto, required, off%s", f.acksWord, settings.DidYouMean(f.acksWord, slices.Collect(maps.Keys(settings.AckModes))))
	case !compressionKnown:
		return usagef("--compression is %q; allowed: off, zstd, s2%s", f.compressionWord, settings.DidYouMean(f.compressionWord, slices.Collect(maps.Keys(settings.Compressions))))
	case compression != spcore.CompressionOff && acks == spcore.AcksOff:
		return usagef("--compression needs acknowledged links; remove it, or --acks off")
	case !usesTLS && (f.options.TLS != spcore.TLSConfig{} || f.options.AllowedNames != nil):
		return usagef("TLS options are set, but no URL uses TLS; use tls+tcp:// or wss://")
	case f.options.Origins != nil && !f.endpoints.ServesWebSockets():
		return usagef("--ws-origins is set, but nothing listens on ws:// or wss://; remove it")
	}
	f.options.MaxMessageSize, f.options.Compression, f.acks = size, compression, acks

	level := slog.LevelWarn
	if f.verbose {
		level = slog.LevelInfo
	}
	f.options.Logger = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: level}))
	return nil
}

// nearFlag suggests a flag if err is about one that does not exist.
func nearFlag(flags *pflag.FlagSet, err error) string {
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return ""
	}
	var names []string
	flags.VisitAll(func(flag *pflag.Flag) { names = append(names, "--"+flag.Name) })
	return settings.DidYouMean(unknown.GetSpecifiedName(), names)
}
