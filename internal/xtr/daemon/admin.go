package daemon

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/lispms/lispms/internal/admin/listen"
	"github.com/lispms/lispms/internal/xtr"
)

const (
	adminTimeout = 30 * time.Second
	cachePath    = "/map-cache"
	natPath      = "/nat"
)

func (d *Daemon) openAdmin(address string) (err error) {
	d.admin, err = listen.Open(listen.Config{Address: address, Log: d.log})
	if err != nil {
		return fmt.Errorf("opening the admin listener (admin): %w", err)
	}
	return nil
}

func (d *Daemon) serveAdmin() {
	routes := http.NewServeMux()
	routes.HandleFunc("GET "+cachePath, d.serveCache)
	routes.HandleFunc("GET "+natPath, d.serveNAT)
	d.admin.Serve(listen.Service{Ready: d.ready, Metrics: d.collect, Routes: routes})
}

// ready returns why the router should not be given traffic, or nil.
func (d *Daemon) ready() error {
	hostErr := d.health.err(len(d.router.LiveRLOCs()) > 0)
	nat := d.router.NAT(time.Now())
	switch {
	case d.running.Err() != nil:
		return errors.New("stopping")
	case hostErr != nil:
		return hostErr
	case d.unresolved.Load():
		return errors.New("the name of a Map-Server has no address")
	case nat.State == xtr.NATStateNoRTR:
		return errors.New("no Map-Server has named an RTR: check the key, the server's nat and the site's subscriber")
	case nat.State == xtr.NATStateRTRSilent:
		return fmt.Errorf("no Map-Register is answered through the RTR %s", nat.RTR)
	case !d.router.Registered():
		return errors.New("not registered with every Map-Server")
	}
	return nil
}

func (d *Daemon) serveNAT(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(d.router.NAT(time.Now())) // fails only if the client has gone
}

func (d *Daemon) serveCache(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(d.router.Cache(time.Now())) // fails only if the client has gone
}
