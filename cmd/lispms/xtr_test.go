package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestCacheTableAndFailures(t *testing.T) {
	router := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `[
			{"eid": "10.1.0.0/16", "instance": 7, "source": "relay", "version": 9, "expires_in_seconds": 90, "locators": [
				{"rloc": "192.0.2.3", "priority": 1, "weight": 100, "up": true, "gpe": true, "mtu": 1300}, {"rloc": "192.0.2.4", "priority": 2}]},
			{"eid": "11.0.0.0/8", "source": "map-reply", "action": "drop", "doubt": "site_down", "expires_in_seconds": 5, "locators": []}]`)
	}))
	defer router.Close()
	const want = `EID          INSTANCE  SOURCE     VERSION  EXPIRES  LOCATOR    PRIORITY  WEIGHT  STATE
10.1.0.0/16  7         relay      9        1m30s    192.0.2.3  1         100     up, GPE, MTU 1300
                                                    192.0.2.4  2         0       down
11.0.0.0/8   0         map-reply  -        5s       -          -         -       drop (in doubt: site_down)
`
	if code, stdout, stderr := lispms(t, "xtr", "cache", "--admin", router.URL); code != 0 || stdout != want {
		t.Errorf("code %d\n%s%s", code, stdout, stderr)
	}

	other := httptest.NewServer(http.NotFoundHandler())
	defer other.Close()
	if code, _, stderr := lispms(t, "xtr", "cache", "--admin", other.URL); code != exitFailure || !strings.Contains(stderr, "status 404") {
		t.Errorf("code %d: %s", code, stderr)
	}
	mute := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer mute.Close()
	if code, _, stderr := lispms(t, "xtr", "cache", "--admin", mute.URL); code != exitNoAnswer || !strings.Contains(stderr, "no answer") {
		t.Errorf("code %d: %s", code, stderr)
	}
}
