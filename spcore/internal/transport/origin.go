package transport

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// ErrOrigin reports a WebSocket that a page from elsewhere has opened.
var ErrOrigin = errors.New("the peer is a page from another origin; to let it in, add that to ws.origins")

// Origins are the patterns of the pages that may connect.
type Origins []origin

// origin is a pattern, or a page's origin. An empty scheme stands for any, and
// an empty port for the scheme's own.
type origin struct{ scheme, host, port string }

var (
	originPattern = regexp.MustCompile(`^(?:([a-z][a-z0-9+.-]*)://)?(\*|(?:\*\.)?[a-z0-9_.-]+|\[[0-9a-f:.]+\])(?::(\d{1,5}|\*))?/?$`)
	defaultPorts  = map[string]string{"http": "80", "https": "443"}
)

func parseOrigin(text string) (origin, bool) {
	match := originPattern.FindStringSubmatch(strings.ToLower(text))
	if match == nil {
		return origin{}, false
	}
	return origin{match[1], match[2], match[3]}, true
}

// ParseOrigins reads patterns such as https://app.example, *.example and localhost:*.
func ParseOrigins(patterns []string) (Origins, error) {
	origins := make(Origins, len(patterns))
	for i, pattern := range patterns {
		o, ok := parseOrigin(pattern)
		if !ok || o.scheme == "ws" || o.scheme == "wss" {
			return nil, fmt.Errorf("%q is not the origin of a page: write its scheme, host and port with no path, as in https://app.example, *.example or localhost:*; "+
				"null stands for local files, and * for all", redact(pattern))
		}
		origins[i] = o
	}
	return origins, nil
}

// allow reports whether r comes from a program, from a page of the listener's
// own host, or from one that is listed.
func (o Origins) allow(r *http.Request) bool {
	header := r.Header.Get("Origin")
	if u, err := url.Parse(header); header == "" || err == nil && u.Host != "" && strings.EqualFold(u.Host, r.Host) {
		return true
	}
	if header == "file://" { // what some browsers send in place of null
		header = "null"
	}
	page, ok := parseOrigin(header)
	return slices.ContainsFunc(o, func(pattern origin) bool { return pattern == origin{host: "*"} || ok && pattern.covers(page) })
}

func (o origin) covers(page origin) bool {
	suffix, wild := strings.CutPrefix(o.host, "*")
	byDefault := defaultPorts[page.scheme]
	return (o.scheme == "" || o.scheme == page.scheme) &&
		(o.host == page.host || wild && strings.HasSuffix(page.host, suffix)) &&
		(o.port == "*" || cmp.Or(o.port, byDefault) == cmp.Or(page.port, byDefault))
}
