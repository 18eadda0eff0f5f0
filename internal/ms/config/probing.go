package config

import (
	"fmt"

	"github.com/lispms/lispms/internal/yamlconf"
)

const maxProbesPerSecond = 100_000

// Probing says whether the server probes the locators that it uses, and how many.
type Probing struct {
	Enabled         bool `json:"enabled"`
	ProbesPerSecond int  `json:"probes_per_second"`
}

// Budget returns the most probes a second, which is 0 if probing is off.
func (p Probing) Budget() int {
	if !p.Enabled {
		return 0
	}
	return p.ProbesPerSecond
}

func (p Probing) validate(at *yamlconf.Field) {
	if p.Enabled && (p.ProbesPerSecond < 1 || p.ProbesPerSecond > maxProbesPerSecond) {
		at.Key("probes_per_second").Fail(fmt.Sprintf(
			`expected a number from 1 to %d; "enabled: false" turns probing off`, maxProbesPerSecond))
	}
}
