package config

import (
	"strings"
	"testing"
)

func TestWebhookProblemsNameTheCauseAndNoSecret(t *testing.T) {
	for hooks, want := range map[string]string{
		`{url: "ftp://a.example/private", secret: s}`:                                "webhooks[0].url: expected a URL",
		`{url: "http://a.example/private%zz", secret: s}`:                            "webhooks[0].url: expected a URL",
		`{url: "http://a.example/private"}`:                                          "webhooks[0].secret: expected a secret",
		`{url: "http://a.example", secret: "whsec_private!"}`:                        "expected base64",
		`{url: "http://a.example", secret: s, events: [site.gone]}`:                  "site.down",
		`{url: "http://a/private", secret: s}, {url: "http://a/private", secret: s}`: "the same URL",
	} {
		_, err := load(t, "webhooks: ["+hooks+"]")
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "private") {
			t.Errorf("%s: %v", hooks, err)
		}
	}
}
