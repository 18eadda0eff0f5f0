package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/lispms/lispms/internal/admin/client"
	"github.com/lispms/lispms/internal/admin/datadir"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/ms/node"
	"github.com/lispms/lispms/internal/yamlconf"
	"github.com/lispms/lispms/mapdb"
)

const checkTimeout = 10 * time.Second

// storedCheck says whether a file was compared with the objects in its data folder.
type storedCheck struct {
	Compared bool `json:"compared"`
	// Reason says why not.
	Reason string `json:"reason,omitempty"`
}

// compareWithStored only reads the data folder.
func compareWithStored(ctx context.Context, cfg *config.Server) (storedCheck, yamlconf.Problems) {
	path := filepath.Join(cfg.DataDir, datadir.DatabaseFile)
	_, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return storedCheck{Reason: "there is no database in " + cfg.DataDir}, nil
	}
	clashes, err := node.Clashes(cfg, func(w io.Writer) error {
		err := mapdb.BackupFile(path, w)
		if errors.Is(err, mapdb.ErrLocked) {
			return backupFromServer(ctx, cfg, w)
		}
		return err
	})
	if err != nil {
		return storedCheck{Reason: fmt.Sprintf("%s: %v", path, err)}, clashes
	}
	return storedCheck{Compared: true}, clashes
}

func backupFromServer(ctx context.Context, cfg *config.Server, w io.Writer) error {
	server, err := client.New(client.Options{
		DataDir: cfg.DataDir,
		CAFile:  cmp.Or(os.Getenv("LISPMS_CA_FILE"), cfg.Admin.TLSCert),
		Getenv:  os.Getenv,
		Timeout: checkTimeout,
	})
	if err == nil {
		err = server.Backup(ctx, w)
	}
	if err != nil {
		return fmt.Errorf("it is in use, and its server gave no copy: %w", err)
	}
	return nil
}
