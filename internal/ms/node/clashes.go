package node

import (
	"errors"
	"io"
	"os"

	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/yamlconf"
)

const maxClashes = 20

// Clashes returns the objects of a configuration that would stop a start, given what the database holds.
// It starts on a temporary copy, which backup writes. An error means that it could not tell.
func Clashes(cfg *config.Server, backup func(io.Writer) error) (clashes yamlconf.Problems, err error) {
	dir, err := os.MkdirTemp("", "lispms-check-")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	if err := copyDatabase(dir, backup); err != nil {
		return nil, err
	}
	n, err := openCopy(dir)
	if err != nil {
		return nil, err
	}
	defer n.db.Close()

	rest := *cfg
	rest.Cluster = config.Cluster{} // the copy has the cluster's objects, so etcd need not be asked
	// A start stops at the first clash, so each attempt leaves out those found before.
	for len(clashes) < maxClashes {
		failure := n.rehearseStart(&rest)
		_, others, found := catalog.Culprit(failure, rest.Objects())
		if !found {
			return clashes, failure
		}
		place, _, _ := catalog.Culprit(failure, cfg.Objects())
		clashes = append(clashes, yamlconf.Problem{Key: place, Message: "clashes with a stored object: " + failure.Error()})
		rest.Customers = others.Customers
		rest.Sites = others.Sites
		rest.Subscribers = others.Subscribers
		rest.Mappings = others.Mappings
	}
	return clashes, nil
}
