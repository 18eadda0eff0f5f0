package node

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"

	"github.com/lispms/lispms/internal/admin/api"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/console"
	"github.com/lispms/lispms/internal/admin/datadir"
	"github.com/lispms/lispms/internal/admin/listen"
	"github.com/lispms/lispms/internal/files"
	"github.com/lispms/lispms/internal/ms/config"
)

func (n *Node) openAdmin(cfg *config.Server) error {
	certificate, err := loadCertificate(cfg.Admin)
	if err != nil {
		return err
	}
	n.admin, err = listen.Open(listen.Config{
		Address:     cfg.Listen.Admin,
		Certificate: certificate,
		Log:         n.log,
		NotServing:  notServing,
	})
	if err != nil {
		return fmt.Errorf("opening the admin listener (listen.admin): %w", err)
	}
	return nil
}

// notServing answers while the server starts or stops. Clients of the API expect JSON even then.
func notServing(w http.ResponseWriter, r *http.Request) {
	if strings.HasPrefix(r.URL.Path, apitypes.Prefix+"/") {
		api.NotReady(w)
		return
	}
	listen.NotReady(w, r)
}

func (n *Node) serveAdmin(rootToken string) {
	n.api = api.New(api.Backend{Server: n.report, Catalog: n.catalog, TokenUses: n.tokenUses})
	n.api.SetRootToken(rootToken)
	routes := http.NewServeMux()
	routes.Handle(apitypes.Prefix+"/", n.api)
	routes.Handle("/", console.Handler())
	n.admin.Serve(listen.Service{Ready: n.membership.ready, Metrics: n.report.Collect, Routes: routes})
	// This comes last, so that a command which finds the file finds the API too.
	urlFile := filepath.Join(n.dataDir, datadir.URLFile)
	if err := files.Replace(urlFile, files.Text(n.AdminURL()+"\n")); err != nil {
		// A full disk must not keep the server from answering.
		n.log.Warn("commands on this host will need --server", "error", err)
	}
}

// loadCertificate returns nil if TLS is off.
func loadCertificate(cfg config.Admin) (*tls.Certificate, error) {
	if cfg.TLSCert == "" {
		return nil, nil
	}
	certificate, err := files.ReadKeyPair(cfg.TLSCert, cfg.TLSKey)
	if err != nil {
		return nil, fmt.Errorf("loading admin.tls_cert and admin.tls_key: %w", err)
	}
	return &certificate, nil
}

// AdminAddr returns the address of the admin listener.
func (n *Node) AdminAddr() string { return n.admin.Addr() }

// AdminURL returns the address of the console and the API, as this host reaches them.
func (n *Node) AdminURL() string { return n.admin.URL() }
