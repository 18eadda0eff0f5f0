package object

import (
	"regexp"
	"strings"

	"github.com/lispms/lispms/internal/yamlconf"
	"github.com/lispms/lispms/lisp"
)

const maxDescription = 1024

var namePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)

// CheckName checks the name of an object. Its error is of type yamlconf.Problems.
func CheckName(name string) error {
	return yamlconf.Check(func(at *yamlconf.Field) { ReadName(at.Key("name"), name) })
}

// ReadName returns the name of an object, or "" if it is not allowed.
func ReadName(at *yamlconf.Field, name string) string {
	if !namePattern.MatchString(name) {
		at.Fail(`expected 1 to 64 letters, digits, ".", "_" or "-", starting with a letter or digit`)
		return ""
	}
	return name
}

// CheckDescription checks the length of an object's description.
func CheckDescription(at *yamlconf.Field, text string) {
	if len(text) > maxDescription {
		at.Failf("expected at most %d bytes", maxDescription)
	}
}

// ReadEID reads the keys eid and instance, which are both under at. The EID is not valid after a problem.
func ReadEID(at *yamlconf.Field, text string, instance uint32) lisp.EID {
	eid := parseEID(at.Key("eid"), text)
	if instance == 0 || !eid.IsValid() {
		return eid
	}
	// The text may name an instance too, as in "[7]10.0.0.0/8".
	if strings.HasPrefix(text, "[") && eid.Instance() != instance {
		at.Key("instance").Failf("expected %d, as in the eid, found %d", eid.Instance(), instance)
		return lisp.EID{}
	}
	return eid.WithInstance(instance)
}

func parseEID(at *yamlconf.Field, text string) lisp.EID {
	if text == "" {
		at.Fail("expected an EID prefix such as 203.0.113.0/24")
		return lisp.EID{}
	}
	eid, err := lisp.ParseEID(text)
	if err != nil {
		at.Fail(err.Error())
	} else if hasHostBits(text, eid) {
		at.Warn(yamlconf.HostBitsWarning(text, eid))
	}
	return eid
}
