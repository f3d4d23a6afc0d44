package deploy

import (
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

func TestAlertRules(t *testing.T) {
	t.Parallel()
	harness.Run(t, "../../deploy/monitoring", nil, "promtool", "test", "rules", "alerts_test.yaml")
	manual, err := os.ReadFile("../../docs/guides/monitor.md")
	harness.Check(t, err)
	for _, alert := range regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(deployFile(t, "monitoring/alerts.yaml"), -1) {
		if !strings.Contains(string(manual), alert[1]) {
			t.Errorf("docs/guides/monitor.md does not say what to do for %s", alert[1])
		}
	}
}

// startPrometheus returns the address of a Prometheus that scrapes target.
func startPrometheus(t *testing.T, target string) string {
	if _, err := exec.LookPath("prometheus"); err != nil {
		kit.Missing(t, "prometheus")
	}
	address, dir := kit.FreeAddress(t), t.TempDir()
	config := filepath.Join(dir, "prometheus.yaml")
	harness.Check(t, os.WriteFile(config, fmt.Appendf(nil, "scrape_configs: [{job_name: sp, scrape_interval: 1s, static_configs: [{targets: [%q]}]}]", target), 0o600))
	harness.StartProgram(t, "prometheus", "--config.file", config, "--storage.tsdb.path", dir, "--web.listen-address", address).ErrOut.Await(t, "Server is ready")
	return address
}

var (
	// A selector is a metric, with the labels that it asks for.
	selector    = regexp.MustCompile(`sp_\w+(\{[^}]*\})?`)
	labelValues = regexp.MustCompile(`^label_values\((.*), (\w+)\)$`)
	legendLabel = regexp.MustCompile(`\{\{(\w+)\}\}`)
)

func TestDashboardAndAlertsFindTheirMetrics(t *testing.T) {
	t.Parallel()
	link, metrics := harness.TCPURL(t), kit.FreeAddress(t)
	harness.StartWorker(t, harness.Settings{"urls": link}, harness.Pipeline{})
	harness.Check(t, harness.StartSender(t, harness.Settings{"urls": link, "journal.dir": t.TempDir(), "metrics.address": metrics}).Write(harness.Numbered(5)...))
	prometheus := startPrometheus(t, metrics)

	variables := strings.NewReplacer("$side", "destination", "$connector", "sender", "$instance", metrics, "$__rate_interval", "5m", "$__range", "1h")
	expectData := func(query string, labels ...string) {
		var answer struct {
			Error string
			Data  struct {
				Result []struct{ Metric map[string]string }
			}
		}
		kit.Eventually(t, query+" has data", func() bool {
			_, body := harness.HTTPGet(t, prometheus, "/api/v1/query?query="+url.QueryEscape(variables.Replace(query)))
			harness.Check(t, json.Unmarshal([]byte(body), &answer))
			is.New(t).Equal(answer.Error, "")
			return len(answer.Data.Result) > 0
		})
		for _, label := range labels {
			if answer.Data.Result[0].Metric[label] == "" {
				t.Errorf("%s gives no label %s", query, label)
			}
		}
	}

	var dashboard struct {
		Templating struct{ List []struct{ Query string } }
		Panels     []struct {
			Targets []struct{ Expr, LegendFormat string }
		}
	}
	harness.Check(t, json.Unmarshal([]byte(deployFile(t, "monitoring/dashboard.json")), &dashboard))
	is.New(t).True(len(dashboard.Panels) > 0)
	for _, variable := range dashboard.Templating.List {
		if m := labelValues.FindStringSubmatch(variable.Query); m != nil {
			expectData(m[1], m[2])
		}
	}
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			var labels []string
			for _, m := range legendLabel.FindAllStringSubmatch(target.LegendFormat, -1) {
				labels = append(labels, m[1])
			}
			expectData(target.Expr, labels...)
		}
	}
	for _, query := range selector.FindAllString(deployFile(t, "monitoring/alerts.yaml"), -1) {
		expectData(query)
	}
}

func deployFile(t *testing.T, name string) string {
	text, err := os.ReadFile(filepath.Join("../..", "deploy", name))
	harness.Check(t, err)
	return string(text)
}
