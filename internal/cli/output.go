package cli

import (
	"bufio"
	"os"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// output writes peers' messages to standard output, one on a line: unchanged to
// a file or pipe, and with control characters escaped to a terminal.
type output struct {
	*bufio.Writer
	terminal bool
}

func newOutput() output {
	return output{bufio.NewWriterSize(os.Stdout, 64<<10), isTerminal(os.Stdout)}
}

// line leaves any error for Flush to report.
func (o output) line(data []byte) {
	if o.terminal {
		data = []byte(spcore.Printable(string(data)))
	}
	_, _ = o.Write(data)
	_ = o.WriteByte('\n')
}
