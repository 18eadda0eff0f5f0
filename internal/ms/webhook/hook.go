// Package webhook posts events to an operator's URLs, signed as Standard Webhooks.
//
// Each hook has a goroutine and a position in a Queue. The queue is the event log itself, or in
// a cluster its copy in etcd. So nothing waits for a slow receiver, and a restart loses nothing.
package webhook

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/ms/events"
)

// Hook is one receiver.
type Hook struct {
	// Name is how it is shown. It has the URL's scheme and host, since the other parts may be secrets.
	Name string
	URL  string
	Key  authz.Secret
	// Types are those that it gets. Empty means all.
	Types []events.Type
}

// ID names the hook's position in a queue. It stays when the key or the types change.
func (h Hook) ID() string {
	sum := sha256.Sum256([]byte(h.URL))
	return hex.EncodeToString(sum[:16])
}

func (h Hook) wants(t events.Type) bool { return len(h.Types) == 0 || slices.Contains(h.Types, t) }

// Origin checks a hook's URL, and returns its scheme and host. The error does not quote the URL.
func Origin(text string) (string, error) {
	parsed, err := url.Parse(text)
	if err != nil || parsed.Scheme != "http" && parsed.Scheme != "https" || parsed.Hostname() == "" {
		return "", errors.New("expected a URL that starts with https:// or http:// and a host")
	}
	return parsed.Scheme + "://" + parsed.Host, nil
}

// ParseKey returns the key that a secret stands for. After "whsec_" it is in base64, and any other is the key itself.
func ParseKey(secret authz.Secret) (authz.Secret, error) {
	encoded, isEncoded := strings.CutPrefix(string(secret), "whsec_")
	if !isEncoded {
		return secret, nil
	}
	key, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded, "="))
	if err != nil || len(key) == 0 {
		return nil, errors.New("expected base64 after whsec_")
	}
	return key, nil
}

// sign returns the value of the header webhook-signature.
func sign(key authz.Secret, id string, timestamp int64, body []byte) string {
	mac := hmac.New(sha256.New, key)
	fmt.Fprintf(mac, "%s.%d.%s", id, timestamp, body)
	return "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))
}
