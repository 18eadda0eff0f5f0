package config

import (
	"path/filepath"
	"reflect"
	"testing"

	"github.com/lispms/lispms/internal/testkit/conftest"
	"github.com/lispms/lispms/internal/testkit/testenv"
)

func TestExamplesLoad(t *testing.T) {
	if _, err := Load(filepath.Join(testenv.ModuleRoot(t), "deploy", "xtr.yaml")); err != nil {
		t.Error(err)
	}
	_, examples := conftest.Examples(t)
	for _, example := range examples {
		if _, err := load(t, example.Text); err != nil {
			t.Errorf("%s:\n%s\n%v", example.Page, example.Text, err)
		}
	}
}

func TestManualHasEveryKey(t *testing.T) {
	conftest.ExpectEveryKey(t, "xtr.md", reflect.TypeFor[File]())
}
