package acceptance

import (
	"encoding/json"
	"io"
	"net/http"
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// awaitStatus returns the status of the connector with that status.url, once it is as wanted.
func awaitStatus(t *testing.T, url, what string, wanted func(observe.Status) bool) (status observe.Status) {
	t.Helper()
	surveyor := dialSurveyor(t, url)
	kit.Eventually(t, "the status shows "+what, func() bool {
		check(t, surveyor.Send(nil))
		reply, err := surveyor.Recv()
		check(t, err)
		status = observe.Status{}
		check(t, json.Unmarshal(reply, &status))
		return wanted(status)
	})
	return status
}

// firstPeer asks a connector for the status of its oldest link.
func firstPeer(t *testing.T, statusURL string) observe.PeerStatus {
	surveyor := dialSurveyor(t, statusURL)
	defer abort(surveyor)
	check(t, surveyor.Send(nil))
	reply, err := surveyor.Recv()
	check(t, err)
	var status observe.Status
	check(t, json.Unmarshal(reply, &status))
	return status.Peers[0]
}

func httpGet(t *testing.T, address, path string) (status int, body string) {
	t.Helper()
	response, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}).Get("http://" + address + path)
	check(t, err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	check(t, err)
	return response.StatusCode, string(page)
}
