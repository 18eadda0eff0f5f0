package api

import (
	"cmp"
	"fmt"
	"strconv"

	"github.com/lispms/lispms/lisp"
)

// InInstance is the parameter that stands beside an EID.
type InInstance struct {
	Instance string `query:"instance" pattern:"^[0-9]{1,10}$" patternDescription:"a number" doc:"The instance ID, which an EID may also have in brackets before it."`
}

func (in InInstance) instance() (uint32, error) {
	n, err := strconv.ParseUint(cmp.Or(in.Instance, "0"), 10, 32)
	if err != nil {
		return 0, invalid("query.instance", "expected a number from 0 to 4294967295")
	}
	return uint32(n), nil
}

// eid reads an EID and gives it the instance. location is where in the request it stood, for the error.
func (in InInstance) eid(location, text string) (lisp.EID, error) {
	eid, err := lisp.ParseEID(text)
	if err != nil {
		return eid, invalid(location, err.Error())
	}
	instance, err := in.instance()
	if err != nil {
		return eid, err
	}
	if in.Instance != "" && eid.Instance() != 0 && eid.Instance() != instance {
		return eid, invalid("query.instance", fmt.Sprintf("expected %d, as in the EID", eid.Instance()))
	}
	return eid.WithInstance(cmp.Or(eid.Instance(), instance)), nil
}
