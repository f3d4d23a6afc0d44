// Package schema checks the files in deploy with the parsers of the tools that
// read them. It is a module of its own, to keep those out of the connector's.
package schema

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"os"
	"os/exec"
	"testing"

	"github.com/compose-spec/compose-go/v2/cli"
	"github.com/moby/buildkit/frontend/dockerfile/instructions"
	"github.com/moby/buildkit/frontend/dockerfile/parser"
	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	policy "k8s.io/api/policy/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apimachinery/pkg/util/yaml"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestDockerfile(t *testing.T) {
	text, err := os.ReadFile("../Dockerfile")
	check(t, err)
	parsed, err := parser.Parse(bytes.NewReader(text))
	check(t, err)
	_, _, err = instructions.Parse(parsed.AST, nil)
	check(t, err)
}

func TestCompose(t *testing.T) {
	options, err := cli.NewProjectOptions([]string{"../compose.yaml"})
	check(t, err)
	project, err := options.LoadProject(t.Context())
	check(t, err)
	worker, err := project.GetService("worker")
	check(t, err)
	if worker.ContainerName != "" || len(worker.Ports)+len(worker.Volumes) > 0 {
		t.Error("a name, a port or a volume of its own keeps the worker from being scaled")
	}
}

func TestKubernetes(t *testing.T) {
	scheme := runtime.NewScheme()
	check(t, errors.Join(apps.AddToScheme(scheme), core.AddToScheme(scheme), policy.AddToScheme(scheme)))
	decoder := serializer.NewCodecFactory(scheme, serializer.EnableStrict).UniversalDeserializer()
	text, err := exec.Command("sh", "-ec", "cd ../kubernetes; cat sender.yaml; echo ---; cat workers.yaml; ./secrets.sh").Output()
	check(t, err)
	for documents := yaml.NewYAMLReader(bufio.NewReader(bytes.NewReader(text))); ; {
		document, err := documents.Read()
		if errors.Is(err, io.EOF) {
			return
		}
		check(t, err)
		_, _, err = decoder.Decode(document, nil, nil)
		check(t, err)
	}
}
