package wire_test

import (
	"os"
	"os/exec"
	"testing"

	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/testenv"
)

// notAboutTheTransport has the tests that reach the server over loopback, by its API or its name server.
const notAboutTheTransport = "AdminConnections|KeysAreWriteOnly|DNSRatio"

func TestAllOfTheseAlsoHoldOnXDP(t *testing.T) {
	if *rig.OnXDP {
		return
	}
	testenv.Root(t)
	t.Parallel()
	out, err := exec.Command(os.Args[0], "-xdp", "-test.skip", notAboutTheTransport).CombinedOutput()
	if err != nil {
		t.Errorf("%v\n%s", err, out)
	}
}
