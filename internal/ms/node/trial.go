package node

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/datadir"
	"github.com/lispms/lispms/internal/admin/listen"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/upgrade"
)

// trialFacts is what the running server tells a new binary. Later releases read these fields.
type trialFacts struct {
	DataDir string
	// CopyDir holds a copy of the database, which the trial may change.
	CopyDir string
}

// PrepareTrial copies the database, which no other process can open. It is part of upgrade.Daemon.
func (n *Node) PrepareTrial() (facts any, cleanUp func(), err error) {
	dir := filepath.Join(n.dataDir, datadir.TrialFolder)
	n.removeTrialFolder()
	if err := copyDatabase(dir, n.db.Backup); err != nil {
		n.removeTrialFolder()
		return nil, nil, err
	}
	return trialFacts{DataDir: n.dataDir, CopyDir: dir}, n.removeTrialFolder, nil
}

func (n *Node) removeTrialFolder() {
	_ = os.RemoveAll(filepath.Join(n.dataDir, datadir.TrialFolder)) // the next start or upgrade tries again
}

// copyDatabase makes dir a data folder, with the database that backup writes.
func copyDatabase(dir string, backup func(io.Writer) error) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	file, err := os.OpenFile(filepath.Join(dir, datadir.DatabaseFile), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	return errors.Join(backup(file), file.Close())
}

// Trial returns why this binary could not take over from the running server, or nil.
// It goes through the steps of a start on a copy of the database, and serves nothing.
func Trial(cfg *config.Server) error {
	var running trialFacts
	if err := upgrade.TrialFacts(&running); err != nil {
		return err
	}
	if !isSameFolder(cfg.DataDir, running.DataDir) {
		return errors.New("data_dir changes only with a restart")
	}
	if err := checkPorts(cfg.Listen); err != nil {
		return err
	}
	_, errCertificate := loadCertificate(cfg.Admin)
	_, errToken := access.LoadRootToken(cfg.DataDir, slog.New(slog.DiscardHandler))
	_, errDDT := cfg.CompileDDT()
	if err := errors.Join(errCertificate, errToken, errDDT); err != nil {
		return err
	}
	n, err := openCopy(running.CopyDir)
	if err != nil {
		return err
	}
	defer n.db.Close()
	return n.rehearseStart(cfg)
}

// openCopy returns a silent Node that has only the database that copyDatabase has put in dir.
func openCopy(dir string) (*Node, error) {
	n := &Node{log: slog.New(slog.DiscardHandler), dataDir: dir, authority: authz.NewAuthority()}
	return n, n.openDatabase()
}

// rehearseStart puts a configuration in force as a start would, but opens no port.
func (n *Node) rehearseStart(cfg *config.Server) error {
	withoutDNS := *cfg
	withoutDNS.Listen.DNS = nil
	return n.openState(&withoutDNS)
}

func isSameFolder(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

func checkPorts(cfg config.Listen) error {
	var ports upgrade.PortCheck
	for _, kind := range []struct {
		key, network string
		addresses    []string
	}{
		{"control", "udp", cfg.Control},
		{"relay", "udp", cfg.Relay},
		{"dns", "udp", cfg.DNS},
		{"dns", "tcp", cfg.DNS},
	} {
		listeners, err := config.ParseListeners(kind.addresses)
		for _, l := range listeners {
			err = errors.Join(err, ports.Add(kind.network, netip.AddrPortFrom(l.Addr, l.Port)))
		}
		if err != nil {
			return fmt.Errorf("listen.%s: %w", kind.key, err)
		}
	}
	if err := listen.CheckPort(&ports, cfg.Admin); err != nil {
		return fmt.Errorf("listen.admin: %w", err)
	}
	return nil
}
