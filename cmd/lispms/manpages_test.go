package main

import (
	"strings"
	"testing"
)

func TestManPagesHaveEveryCommandAndFlag(t *testing.T) {
	app := newApp(nil, nil)
	pages := manPages(app)
	for _, command := range app.Commands {
		page := pages["lispms-"+command.Name+".1"]
		for _, one := range runnable("lispms", command) {
			wanted := []string{one.path}
			for _, flag := range one.Flags {
				wanted = append(wanted, "--"+flag.Names()[0])
			}
			for _, text := range wanted {
				if !strings.Contains(page, `\fB`+escapeRoff(text)) {
					t.Errorf("the page of %s lacks %s", one.path, text)
				}
			}
		}
	}
}
