package config

import (
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/yamlconf"
)

// ParseObjectsWithoutSecrets is ParseObjects for a file that may leave out keys, or their secrets.
func ParseObjectsWithoutSecrets(text []byte, dir string) (object.Set, error) {
	s := Default()
	err := yamlconf.Parse(text, s, func(root *yamlconf.Field) {
		s.Objects().LoadSecrets(root, dir)
		s.Objects().WithStandIns().ValidateAt(root)
	})
	return s.Objects(), err
}
