package harness

import (
	"encoding/json"
	"io"
	"net/http"
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// AwaitStatus returns the status of the connector with that status.url, once it is as wanted.
func AwaitStatus(t *testing.T, url, what string, wanted func(observe.Status) bool) (status observe.Status) {
	t.Helper()
	surveyor := DialSurveyor(t, url)
	kit.Eventually(t, "the status shows "+what, func() bool {
		Check(t, surveyor.Send(nil))
		reply, err := surveyor.Recv()
		Check(t, err)
		status = observe.Status{}
		Check(t, json.Unmarshal(reply, &status))
		return wanted(status)
	})
	return status
}

// FirstPeer asks a connector for the status of its oldest link.
func FirstPeer(t *testing.T, statusURL string) observe.PeerStatus {
	surveyor := DialSurveyor(t, statusURL)
	defer Abort(surveyor)
	Check(t, surveyor.Send(nil))
	reply, err := surveyor.Recv()
	Check(t, err)
	var status observe.Status
	Check(t, json.Unmarshal(reply, &status))
	return status.Peers[0]
}

// HTTPGet fetches a page on a connection of its own.
func HTTPGet(t *testing.T, address, path string) (status int, body string) {
	t.Helper()
	response, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}).Get("http://" + address + path)
	Check(t, err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	Check(t, err)
	return response.StatusCode, string(page)
}
