package settings

import (
	"maps"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/conduitio/conduit-commons/config"
	"github.com/matryer/is"
	"github.com/rs/zerolog"
)

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "1m30s": 90 * time.Second, "-1s": -time.Second, " 30 s ": 30 * time.Second, "30S": 30 * time.Second,
		"1min": time.Minute, "5 Mins": 5 * time.Minute, "1.5 hours": 90 * time.Minute, "1h 30m": 90 * time.Minute,
		"500 ms": 500 * time.Millisecond, "500 millis": 500 * time.Millisecond, "50 µs": 50 * time.Microsecond, "2d": 48 * time.Hour,
	} {
		if got, err := ParseDuration(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range []string{"", "30", "0.5", "1M", "1 month", "1,5s", "1:30", "1m30", "s", "soon", "PT30S", "999999 days"} {
		if got, err := ParseDuration(text); err == nil || !strings.Contains(err.Error(), "such as") {
			t.Errorf("%q: got %v, %v; want an example", text, got, err)
		}
	}
}

func TestParseSize(t *testing.T) {
	for text, want := range map[string]int{"0": 0, "65536": 65536, "64KiB": 65536, "64Ki": 65536, "4  mb": 4e6, "1.5GiB": 3 << 29, "9 bytes": 9} {
		if got, err := ParseSize(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range []string{"", "4M", "1,5MB", "1.5", "-1", "MB", "99999999TiB"} {
		if got, err := ParseSize(text); err == nil || !strings.Contains(err.Error(), "such as") {
			t.Errorf("%q: got %v, %v; want an example", text, got, err)
		}
	}
}

func TestParseCPUs(t *testing.T) {
	is := is.New(t)
	cpus, err := parseCPUs("")
	is.True(cpus == nil && err == nil)
	cpus, err = parseCPUs("Auto")
	is.True(len(cpus) > 0 && err == nil)
	for _, text := range []string{"x", "-1", "3-1", "1024", "0-99999999999"} {
		_, err := parseCPUs(text)
		is.True(err != nil && strings.HasPrefix(err.Error(), "auto, or"))
	}
}

func TestParseURLs(t *testing.T) {
	want := []string{"tcp://127.0.0.2;a:1", "ipc:///my dir/a - b.sock", "dns+tls+tcp://[::1]:2"}
	for _, form := range []string{
		"A,B,C", " A , B,,C, ", "A B\tC", "A\r\nB\nC\n", "A; B;C", "- A\n- B\n- C", "- A - B - C", "[A, B, C]", `["A", "B" 'C']`,
	} {
		got, err := ParseURLs(strings.NewReplacer("A", want[0], "B", want[1], "C", want[2]).Replace(form))
		if !slices.Equal(got, want) || err != nil {
			t.Errorf("%q: got %q, %v", form, got, err)
		}
	}
}

func TestHomeDirectory(t *testing.T) {
	is, home := is.New(t), t.TempDir()
	t.Setenv("HOME", home)
	t.Setenv("USERPROFILE", home)
	t.Chdir(t.TempDir())
	j := filepath.Join(home, "j")
	paths := map[string]string{"": "", "~": home, "~/j": j, "$HOME/j": j, "${HOME}/j": j, "./~/j": "./~/j", "a/~": "a/~", "$HOMER": "$HOMER"}
	if me, err := user.Current(); err == nil {
		paths["~"+me.Username+"/j"] = filepath.Join(me.HomeDir, "j")
	}
	for path, want := range paths {
		if got, err := ExpandHome(path); got != want || err != nil {
			t.Errorf("%q: got %q, %v; want %q", path, got, err, want)
		}
	}
	urls, err := ParseURLs("ipc://~/j inproc://~/j")
	is.NoErr(err)
	is.Equal(urls, []string{"ipc://" + j, "inproc://~/j"})
	_, err = ExpandHome("~no-such-user/j")
	is.True(err != nil && strings.Contains(err.Error(), "write the whole path"))

	// A journal in a folder named ~ may hold records.
	is.NoErr(os.MkdirAll("~/j", 0o700))
	var log strings.Builder
	is.Equal(NewChecker(zerolog.New(&log).WithContext(t.Context())).Path("journal.dir", "~/j"), "~/j")
	is.True(strings.Contains(log.String(), "stays in use"))
}

func TestDidYouMean(t *testing.T) {
	words := strings.Fields("listen dial auto required off pull sub surveyor roundRobin urls tls.caFile tls.certFile maxPeers minPeers maxInFlight maxInFlightBytes")
	for text, want := range map[string]string{
		"lisen": "listen", "dail": "dial", "bind": "listen", "require": "required", "false": "off", "pul": "pull", "subscribe": "sub",
		"survey": "surveyor", "round-robin": "roundRobin", "url": "urls", "TLS_CA_FILE": "tls.caFile", "certFile": "tls.certFile",
		"minPeer": "minPeers", "max_in_flight": "maxInFlight", "maxInFlightByte": "maxInFlightBytes",
		"": "", "x": "", "push": "", "banana": "", "sdk.batch.size": "",
	} {
		if got := DidYouMean(text, words); want == "" && got != "" || want != "" && got != `; did you mean "`+want+`"?` {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}

func TestNormalize(t *testing.T) {
	is := is.New(t)
	params := config.Parameters{
		"wait": {Type: config.ParameterTypeDuration}, "count": {Type: config.ParameterTypeInt},
		"lazy": {Type: config.ParameterTypeBool}, "text": {Type: config.ParameterTypeString},
	}
	cfg := config.Config{"wait": "1 min", "count": "32,768", "lazy": "On", "text": " 1 min ", "unheard.of": "1"}
	is.NoErr(Normalize(cfg, params))
	is.Equal(cfg, config.Config{"wait": "1m0s", "count": "32768", "lazy": "true", "text": " 1 min ", "unheard.of": "1"})
	is.NoErr(Normalize(config.Config{"wait": " ", "count": ""}, params)) // for the defaults

	bad := config.Config{"wait": "30", "count": "1,5", "lazy": "maybe", "txet": "secret"}
	err := Normalize(maps.Clone(bad), params)
	is.Equal(err.Error(), `count is "1,5"; allowed: a whole number, such as 1000
lazy is "maybe"; allowed: true, false
"txet": unrecognized parameter; did you mean "text"?
wait is "30"; allowed: a duration with its unit, such as 30s or 30ms`)
}
