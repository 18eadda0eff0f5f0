package config

import (
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"github.com/lispms/lispms/internal/testkit/conftest"
	"github.com/lispms/lispms/internal/testkit/testenv"
)

func TestExamplesLoad(t *testing.T) {
	shipped, err := Load(filepath.Join(testenv.ModuleRoot(t), "deploy", "lispms.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	// Its comment says that the rest shows the defaults.
	shipped.Sites, shipped.Subscribers, shipped.Mappings = nil, nil, nil
	conftest.Same(t, shipped, Default(), nil)

	examples, _ := conftest.Examples(t)
	for _, example := range examples {
		if _, err := load(t, example.Text); err != nil {
			t.Errorf("%s:\n%s\n%v", example.Page, example.Text, err)
		}
	}
}

func TestManualHasTheDefaultsAndEveryKey(t *testing.T) {
	const page = "configuration.md"
	examples, _ := conftest.Examples(t)
	first := slices.IndexFunc(examples, func(e conftest.Example) bool { return e.Page == page })
	conftest.Same(t, mustLoad(t, examples[first].Text), Default(), nil)
	conftest.ExpectEveryKey(t, page, reflect.TypeFor[Server]())
}
