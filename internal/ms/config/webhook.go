package config

import (
	"fmt"

	"github.com/lispms/lispms/internal/ms/events"
	"github.com/lispms/lispms/internal/ms/webhook"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/yamlconf"
)

const maxWebhooks = 32

// Webhook is a receiver of events.
type Webhook struct {
	// URL is a secret, since many receivers have a token in theirs.
	URL        object.Secret `json:"url"`
	Secret     object.Secret `json:"secret,omitempty"`
	SecretFile string        `json:"secret_file,omitempty"`
	// Events lists the types that it gets. Empty means all.
	Events []string `json:"events,omitempty"`
}

// CompileWebhooks checks the section.
func (s *Server) CompileWebhooks() ([]webhook.Hook, error) {
	return yamlconf.Compile(s.compileWebhooks)
}

func (s *Server) compileWebhooks(root *yamlconf.Field) (hooks []webhook.Hook) {
	at := root.Key("webhooks")
	if len(s.Webhooks) > maxWebhooks {
		at.Failf("expected at most %d webhooks", maxWebhooks)
		return nil
	}
	urls := map[string]bool{}
	origins := map[string]int{}
	for i, doc := range yamlconf.Each(at, s.Webhooks) {
		hook := doc.compile(at.Item(i))
		if urls[hook.URL] {
			at.Item(i).Key("url").Fail("an earlier webhook has the same URL; list all its events there")
		}
		urls[hook.URL] = true
		origins[hook.Name]++
		if origins[hook.Name] > 1 {
			hook.Name = fmt.Sprintf("%s#%d", hook.Name, origins[hook.Name])
		}
		hooks = append(hooks, hook)
	}
	return hooks
}

func (w Webhook) compile(at *yamlconf.Field) webhook.Hook {
	origin, err := webhook.Origin(string(w.URL))
	if err != nil {
		at.Key("url").Fail(err.Error())
	}
	key, err := webhook.ParseKey(object.CompileSecret(at, w.Secret, w.SecretFile))
	if err != nil {
		at.Key("secret").Fail(err.Error())
	}
	hook := webhook.Hook{Name: origin, URL: string(w.URL), Key: key}
	var known []string
	for _, t := range events.Types {
		known = append(known, string(t))
	}
	for i, name := range yamlconf.Each(at, w.Events) {
		at.Key("events").Item(i).Choice(name, known...)
		hook.Types = append(hook.Types, events.Type(name))
	}
	return hook
}

func (s *Server) loadWebhookSecrets(at *yamlconf.Field, dir string) {
	for i := range yamlconf.Each(at, s.Webhooks) {
		object.LoadSecret(at.Item(i), "secret", &s.Webhooks[i].Secret, &s.Webhooks[i].SecretFile, dir)
	}
}
