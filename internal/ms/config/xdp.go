package config

import (
	"strings"

	"github.com/lispms/lispms/internal/yamlconf"
)

// maxInterfaceName is the kernel's limit.
const maxInterfaceName = 15

// XDP is the section on AF_XDP, which is off unless it names an interface.
type XDP struct {
	Interfaces []string `json:"interfaces,omitempty"`
}

func (x XDP) validate(at *yamlconf.Field) {
	names := yamlconf.Unique[string]{}
	for i, name := range yamlconf.Each(at, x.Interfaces) {
		item := at.Key("interfaces").Item(i)
		if name == "" || len(name) > maxInterfaceName || strings.ContainsAny(name, "/: \t") {
			item.Fail("expected the name of a network interface, such as eth0")
		}
		names.Add(name, item)
	}
}
