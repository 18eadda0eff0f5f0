package client

import (
	"context"
	"slices"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/object"
)

// NewSecret returns 160 random bits, as text that no router needs quoted.
func NewSecret() object.Secret { return object.NewSecret() }

// AddKey gives a site one more key, which becomes its last.
func (c *Client) AddKey(ctx context.Context, name string, key object.Key) (apitypes.Site, error) {
	return c.Site(name).Update(ctx, func(site *apitypes.Site) error {
		if key.Label != "" && keyIndex(site, key.Label) >= 0 {
			return failure(ErrConflict, "site %s has a key %s already", name, key.Label)
		}
		site.Keys = append(site.Keys, key)
		return nil
	})
}

// RemoveKey takes a key from a site. Without force, no registration may depend on it.
func (c *Client) RemoveKey(ctx context.Context, name, label string, force bool) (apitypes.Site, error) {
	return c.Site(name).Update(ctx, func(site *apitypes.Site) error {
		i := keyIndex(site, label)
		status := site.Status
		switch {
		case i < 0:
			return failure(ErrNotFound, "site %s has no key %s", name, label)
		case len(site.Keys) == 1:
			return failure(ErrConflict, "%s is the only key of site %s; add another first", label, name)
		case force || status == nil:
		case slices.Contains(status.KeysInUse, label):
			return failure(ErrConflict,
				"routers of site %s still register with %s; give them another key first, or use --force", name, label)
		case status.Registered > 0 && len(status.KeysInUse) == 0:
			return failure(ErrConflict,
				"it is not yet known which key the routers of site %s use; wait for them to register, or use --force", name)
		}
		site.Keys = slices.Delete(site.Keys, i, i+1)
		return nil
	})
}

func keyIndex(site *apitypes.Site, label string) int {
	return slices.IndexFunc(site.Keys, func(key object.Key) bool { return key.Label == label })
}
