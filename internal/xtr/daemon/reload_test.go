package daemon

import (
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/xtr/config"
)

func settings(t *testing.T, change func(*config.File)) *config.Settings {
	t.Helper()
	x := config.Default()
	x.RLOC = []string{"192.0.2.2", "192.0.2.3"}
	x.Devices = []config.Device{{Name: "a", Instance: 1}, {Name: "b", Instance: 2}}
	change(x)
	s, err := x.Compile()
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestReloadKeepsDeviceIndexes(t *testing.T) {
	got, err := alignWith(settings(t, func(*config.File) {}), settings(t, func(x *config.File) {
		x.RLOC = []string{"192.0.2.3", "eth0"}
		x.Devices = []config.Device{{Name: "b", Instance: 2, MTU: 1300}, {Name: "a", Instance: 1}}
	}))
	if err != nil || got.Devices[0].Name != "a" || got.Router.Devices[0].Instance != 1 || got.Devices[1].MTU != 1300 {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestReloadRefusesWhatNeedsARestart(t *testing.T) {
	running := settings(t, func(*config.File) {})
	for name, change := range map[string]func(*config.File){
		"added":    func(x *config.File) { x.Devices = append(x.Devices, config.Device{Name: "c"}) },
		"name":     func(x *config.File) { x.Devices[1].Name = "c" },
		"type":     func(x *config.File) { x.Devices[1].Type = "ethernet" },
		"instance": func(x *config.File) { x.Devices[1].Instance = 3 },
		"master":   func(x *config.File) { x.Devices[1].Master = "vrf2" },
		"table":    func(x *config.File) { x.Devices[1].Table = 2 },
	} {
		if _, err := alignWith(running, settings(t, change)); err == nil || !strings.Contains(err.Error(), "restart") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
