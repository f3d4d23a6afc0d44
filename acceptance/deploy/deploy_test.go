package deploy

import (
	"encoding/base64"
	"errors"
	"io"
	"os"
	"path"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/conduitio/conduit-commons/config"
	sdk "github.com/conduitio/conduit-connector-sdk"
	"github.com/conduitio/yaml/v3"
	"github.com/matryer/is"

	sp "github.com/conduitconnectorsp/conduit-connector-sp"
	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
)

const pipelinePath = "/app/pipelines/pipeline.yaml"

// workload is what a file in deploy says of one kind of container.
type workload struct {
	host     string            // the name under which others find it
	files    map[string]string // by path
	writable []string
	probes   []string // as ":port/path"
	grace    time.Duration
}

type deployment struct{ sender, worker workload }

var deployments = map[string]func(*testing.T) deployment{"compose": readCompose, "kubernetes": readKubernetes}

func readCompose(t *testing.T) deployment {
	var file struct {
		Services map[string]struct {
			Configs     []struct{ Source, Target string }
			Healthcheck struct{ Test []string }
			Grace       time.Duration `yaml:"stop_grace_period"`
		}
		Configs map[string]struct{ Content string }
	}
	harness.Check(t, yaml.Unmarshal([]byte(deployFile(t, "compose.yaml")), &file))
	read := func(name string) workload {
		service := file.Services[name]
		w := workload{host: name, files: map[string]string{}, writable: []string{"/data", "/tmp"}, grace: service.Grace}
		for _, c := range service.Configs {
			w.files[c.Target] = file.Configs[c.Source].Content
		}
		for _, arg := range service.Healthcheck.Test {
			if probe, ok := strings.CutPrefix(arg, "http://127.0.0.1"); ok {
				w.probes = append(w.probes, probe)
			}
		}
		return w
	}
	return deployment{read("sender"), read("worker")}
}

// manifest has the fields of Kubernetes objects that decide what a container sees.
type manifest struct {
	Kind     string
	Metadata struct{ Name string }
	Data     map[string]string
	Spec     struct {
		ServiceName string `yaml:"serviceName"`
		Template    struct{ Spec podSpec }
	}
}

type podSpec struct {
	Grace      int `yaml:"terminationGracePeriodSeconds"`
	Containers []struct {
		Ports []struct {
			Name string
			Port int `yaml:"containerPort"`
		}
		Readiness probeSpec  `yaml:"readinessProbe"`
		Liveness  *probeSpec `yaml:"livenessProbe"`
		Mounts    []struct {
			Name string
			Path string `yaml:"mountPath"`
		} `yaml:"volumeMounts"`
	}
	Volumes []struct {
		Name      string
		ConfigMap struct{ Name string } `yaml:"configMap"`
		Secret    struct {
			Name string `yaml:"secretName"`
		}
	}
}

type probeSpec struct {
	Get struct{ Path, Port string } `yaml:"httpGet"`
}

func readKubernetes(t *testing.T) deployment {
	text := deployFile(t, "kubernetes/sender.yaml") + "---\n" + deployFile(t, "kubernetes/workers.yaml") + harness.Run(t, "../..", nil, "sh", "deploy/kubernetes/secrets.sh")
	objects := generatedMaps(t)
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		var m manifest
		err := decoder.Decode(&m)
		if errors.Is(err, io.EOF) {
			return deployment{readPod(t, objects, "sp-sender"), readPod(t, objects, "sp-workers")}
		}
		harness.Check(t, err)
		objects[m.Kind+"/"+m.Metadata.Name] = m
	}
}

// generatedMaps returns the ConfigMaps that kustomize makes.
func generatedMaps(t *testing.T) map[string]manifest {
	var kustomization struct {
		Maps []struct {
			Name  string
			Files []string
		} `yaml:"configMapGenerator"`
	}
	harness.Check(t, yaml.Unmarshal([]byte(deployFile(t, "kubernetes/kustomization.yaml")), &kustomization))
	objects := map[string]manifest{}
	for _, m := range kustomization.Maps {
		key, file, _ := strings.Cut(m.Files[0], "=")
		objects["ConfigMap/"+m.Name] = manifest{Data: map[string]string{key: deployFile(t, "kubernetes/"+file)}}
	}
	return objects
}

func readPod(t *testing.T, objects map[string]manifest, name string) workload {
	set := objects["StatefulSet/"+name].Spec
	pod, container := set.Template.Spec, set.Template.Spec.Containers[0]
	w := workload{host: set.ServiceName, files: map[string]string{}, grace: time.Duration(pod.Grace) * time.Second}
	ports, contents := map[string]int{}, map[string]map[string]string{}
	for _, p := range container.Ports {
		ports[p.Name] = p.Port
	}
	w.probes = []string{":" + strconv.Itoa(ports[container.Readiness.Get.Port]) + container.Readiness.Get.Path}
	if container.Liveness != nil {
		t.Error("the plugin cannot answer a liveness probe during an outage of the target")
	}
	for _, v := range pod.Volumes {
		contents[v.Name] = objects["ConfigMap/"+v.ConfigMap.Name].Data
		if secret, ok := objects["Secret/"+v.Secret.Name]; ok {
			contents[v.Name] = map[string]string{}
			for file, encoded := range secret.Data {
				text, err := base64.StdEncoding.DecodeString(encoded)
				harness.Check(t, err)
				contents[v.Name][file] = string(text)
			}
		}
	}
	for _, m := range container.Mounts {
		if contents[m.Name] == nil {
			w.writable = append(w.writable, m.Path)
		}
		for file, text := range contents[m.Name] {
			w.files[path.Join(m.Path, file)] = text
		}
	}
	return w
}

// writeFiles puts the workload's files under root, for any user to read.
func (w workload) writeFiles(t *testing.T, root string) {
	for name, text := range w.files {
		harness.Check(t, os.MkdirAll(root+path.Dir(name), 0o755))
		harness.Check(t, os.WriteFile(root+name, []byte(text), 0o644))
	}
}

// This needs no Conduit, unlike TestDeploymentsRun.
func TestDeploymentsFitTheirPipelines(t *testing.T) {
	t.Parallel()
	for name, read := range deployments {
		t.Run(name, func(t *testing.T) {
			is, d, spec := is.New(t), read(t), sp.Connector.NewSpecification()
			for _, w := range []workload{d.sender, d.worker} {
				c, err := conduit.ReadSP(w.files[pipelinePath])
				is.NoErr(err)
				root := t.TempDir()
				w.writeFiles(t, root)
				for name, value := range c.Settings {
					if _, mounted := w.files[value]; mounted {
						c.Settings[name] = root + value
					}
				}
				if c.Type == "source" {
					is.NoErr(sdk.Util.ParseConfig(t.Context(), config.Config(c.Settings), sp.Connector.NewSource().Config(), spec.SourceParams))
				} else {
					is.NoErr(sdk.Util.ParseConfig(t.Context(), config.Config(c.Settings), sp.Connector.NewDestination().Config(), spec.DestinationParams))
				}
				drain, err := time.ParseDuration(c.Settings["drainTimeout"])
				is.NoErr(err)
				is.True(w.grace >= drain+30*time.Second) // Conduit needs time of its own after the drain
				is.True(len(w.probes) > 0)
				for _, probe := range w.probes {
					is.Equal(probe, c.Settings["metrics.address"]+"/readyz")
				}
			}
		})
	}
}
