package config

import (
	"strings"
	"testing"
)

func TestSubscribeIsChecked(t *testing.T) {
	const router = "rloc: 192.0.2.2\nmap_resolvers: [192.0.2.1]\n"
	settings, err := load(t, router+"subscribe: {key_id: 7, secret: example}")
	if err != nil || settings.Router.Subscribe.ID != 7 || string(settings.Router.Subscribe.Secret) != "example" {
		t.Fatalf("got %+v, %v", settings, err)
	}
	for text, want := range map[string]string{
		router + "subscribe: {key_id: 7}":               "expected a secret",
		router + "subscribe: {key_id: 256, secret: a}":  "subscribe.key_id",
		router + "subscribe: {secret_file: absent}":     "cannot read the file",
		"rloc: 192.0.2.2\nsubscribe: {secret: example}": "expected only with resolvers",
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}
