// Package hooktest is a receiver of webhooks.
package hooktest

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
)

// Secret is the one that requests must be signed with.
const Secret = "example"

// Receiver records the requests that reach it.
type Receiver struct {
	t testing.TB

	mu    sync.Mutex
	ids   []string
	heard []string
}

// Listen serves on a listener until the test ends.
func Listen(t testing.TB, listener net.Listener) *Receiver {
	r := &Receiver{t: t}
	server := &httptest.Server{Listener: listener, Config: &http.Server{Handler: r}}
	server.Start()
	t.Cleanup(server.Close)
	return r
}

func (r *Receiver) ServeHTTP(_ http.ResponseWriter, request *http.Request) {
	body, err := io.ReadAll(request.Body)
	if err != nil {
		return // the sender was killed
	}
	id := request.Header.Get("Webhook-Id")
	mac := hmac.New(sha256.New, []byte(Secret))
	fmt.Fprintf(mac, "%s.%s.%s", id, request.Header.Get("Webhook-Timestamp"), body)
	if request.Header.Get("Webhook-Signature") != "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)) {
		r.t.Errorf("a wrong signature on %s", body)
	}
	var event struct {
		Type string
		Data struct{ Site string }
	}
	if err := json.Unmarshal(body, &event); err != nil {
		r.t.Error(err)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Contains(r.ids, id) {
		r.ids = append(r.ids, id)
		r.heard = append(r.heard, event.Type+" "+event.Data.Site)
	}
}

// Heard returns the events so far, as in "site.up a, site.down a". It leaves out repeats of an ID.
func (r *Receiver) Heard() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return strings.Join(r.heard, ", ")
}
