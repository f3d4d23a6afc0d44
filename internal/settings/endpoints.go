package settings

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// Endpoints says where a socket listens or dials.
type Endpoints struct {
	URLs   []string
	Listen bool
}

// Attachable is a socket of any type.
type Attachable interface {
	Listen(address string) error
	Dial(address string) error
}

// Attach has s listen or dial at every address.
func (e Endpoints) Attach(s Attachable) error {
	attach := s.Dial
	if e.Listen {
		attach = s.Listen
	}
	for _, url := range e.URLs {
		if err := attach(url); err != nil {
			return err
		}
	}
	return nil
}

// Check checks the addresses, and reports whether any uses TLS.
func (e Endpoints) Check() (usesTLS bool, err error) {
	check := spcore.CheckDial
	if e.Listen {
		check = spcore.CheckListen
	}
	for _, url := range e.URLs {
		secure, urlErr := check(url)
		usesTLS, err = usesTLS || secure, errors.Join(err, urlErr)
	}
	return usesTLS, err
}

// uses reports whether the scheme of any address starts with one of prefixes.
func (e Endpoints) uses(prefixes ...string) bool {
	return slices.ContainsFunc(e.URLs, func(url string) bool {
		return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(strings.ToLower(url), prefix) })
	})
}

// ServesWebSockets reports whether there is a ws:// or wss:// address to listen on.
func (e Endpoints) ServesWebSockets() bool { return e.Listen && e.uses("ws") }

// Discovers reports whether an address stands for all that a name has.
func (e Endpoints) Discovers() bool { return e.uses("dns+") }

// Fixed reports whether there is one link to each address, and so never more links than addresses.
func (e Endpoints) Fixed() bool { return !e.Listen && !e.Discovers() }

// Peers checks a number of peers to wait for, which must be one that s can have.
func (c *Checker) Peers(name string, value, least int, s Socket) {
	most, why := s.Options.MaxPeers, "maxPeers lets in no more; raise that too"
	if s.Fixed() {
		most = max(len(s.URLs), 1)
		why = fmt.Sprintf("mode dial makes one link to each address, and urls has %d; add addresses, use dns+tcp://, or set mode to listen", most)
	}
	if value > most {
		c.Fail(name, fmt.Sprint(value), fmt.Sprintf("%d to %d, because %s", least, most, why))
	} else {
		c.Number(name, value, least, most)
	}
}

// nextURL finds a scheme behind a blank, a semicolon or a list's dash. Blanks elsewhere may belong to a path.
var nextURL = regexp.MustCompile(`(?:(?:^|\s)-\s+|[\s\pZ;]+)(["']?[A-Za-z][A-Za-z0-9+]*://)`)

// ParseURLs returns the addresses in a list, which commas, blanks or lines may
// separate, with ~ expanded in the paths of socket files.
func ParseURLs(text string) (urls []string, err error) {
	for _, url := range SplitLines(nextURL.ReplaceAllString(unwrap(text, "[]"), ",$1")) {
		scheme, path, _ := strings.Cut(url, "://")
		if path != "" && (strings.EqualFold(scheme, "ipc") || strings.EqualFold(scheme, "unix")) {
			path, pathErr := ExpandHome(path)
			url, err = scheme+"://"+path, errors.Join(err, pathErr)
		}
		urls = append(urls, url)
	}
	return urls, err
}

// URLs is [ParseURLs] for a setting.
func (c *Checker) URLs(name, value string) []string {
	urls, err := ParseURLs(value)
	c.Add(name, err)
	return urls
}

// Endpoints checks a list of addresses, and the mode that says what to do with them.
func (c *Checker) Endpoints(urlsName, urls, modeName, mode string) Endpoints {
	return Endpoints{URLs: c.URLs(urlsName, urls), Listen: c.Word(modeName, mode, "listen", "dial") == "listen"}
}
