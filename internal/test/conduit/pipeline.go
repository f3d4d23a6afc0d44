package conduit

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/conduitio/yaml/v3"
)

// Connector is one end of a pipeline.
type Connector struct {
	Plugin   string
	Settings map[string]string
}

// SP is this connector, as a standalone plugin.
func SP(settings map[string]string) Connector { return Connector{"standalone:sp", settings} }

// File reads a file's lines, or appends each record to it as a line of JSON.
func File(path string) Connector { return Connector{"builtin:file", map[string]string{"path": path}} }

const fileStart = "version: \"2.2\"\npipelines:\n"

// Pipeline returns the text of a pipeline file. extra holds further lines of
// the pipeline's own keys.
func Pipeline(source, destination Connector, extra ...string) string {
	text := fileStart + "- id: p\n  status: running\n"
	for _, line := range extra {
		text += "  " + line + "\n"
	}
	text += "  connectors:\n"
	for _, end := range []struct {
		kind string
		Connector
	}{{"source", source}, {"destination", destination}} {
		settings, _ := json.Marshal(end.Settings) // JSON is YAML too
		text += fmt.Sprintf("  - {id: %s, type: %[1]s, plugin: %q, settings: %s}\n", end.kind, end.Plugin, settings)
	}
	return text
}

// Together returns one file with the pipelines of several that [Pipeline] has made.
func Together(files ...string) string {
	text := fileStart
	for i, file := range files {
		text += fmt.Sprint("- id: p", i, strings.TrimPrefix(file, fileStart+"- id: p"))
	}
	return text
}

// Declared is a connector in a pipeline file.
type Declared struct {
	ID, Type, Plugin string
	Settings         map[string]string
}

// ReadSP returns the sp connector of a pipeline file.
func ReadSP(text string) (Declared, error) {
	var file struct {
		Pipelines []struct{ Connectors []Declared }
	}
	if err := yaml.Unmarshal([]byte(text), &file); err != nil {
		return Declared{}, err
	}
	for _, pipeline := range file.Pipelines {
		for _, c := range pipeline.Connectors {
			if c.Plugin == "standalone:sp" {
				return c, nil
			}
		}
	}
	return Declared{}, errors.New("the pipeline has no sp connector")
}

// Tail follows a file that a pipeline appends to.
type Tail struct {
	Path   string
	offset int64
}

// Lines returns the whole lines that were added since the last call.
func (t *Tail) Lines() ([][]byte, error) {
	f, err := os.Open(t.Path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	added := make([]byte, info.Size()-t.offset)
	_, err = f.ReadAt(added, t.offset)
	end := bytes.LastIndexByte(added, '\n')
	if err != nil || end < 0 {
		return nil, err
	}
	t.offset += int64(end + 1)
	return bytes.Split(added[:end], []byte{'\n'}), nil
}
