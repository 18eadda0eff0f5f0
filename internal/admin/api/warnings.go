package api

import (
	"context"
	"fmt"
	"strings"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/ms/catalog"
)

// maxAffected bounds the sites that an answer names.
const maxAffected = 20

// warnOf puts what a committed batch does into the answer. It leaves out what the caller may not see.
func (h *Handler) warnOf(ctx context.Context, batch catalog.Batch) {
	write := writeOf(ctx)
	sees := callerOf(ctx).Sees
	harms := batch.Effect.Harms(sees)
	named := harms[:min(len(harms), maxAffected)]
	for _, harm := range named {
		addWarnings(ctx, harmInWords(harm))
		write.Affected = append(write.Affected, apitypes.Affected{
			Site:     harm.Site,
			Customer: harm.Customer,
			Effect:   string(harm.Kind),
			Prefixes: harm.Prefixes,
			Examples: apitypes.Texts(harm.Examples),
		})
	}
	addWarnings(ctx, unnamedInWords(harms[len(named):]))
	for _, warning := range batch.Effect.Review(sees, h.Now()) {
		text := warning.String()
		if warning.Of != write.subject {
			text = fmt.Sprintf("%s %s: %s", warning.Of.Kind, warning.Of.Key, text)
		}
		addWarnings(ctx, text)
	}
}

func harmInWords(harm catalog.Harm) string {
	site := "the site " + harm.Site
	if harm.Customer != "" {
		site += " of the customer " + harm.Customer
	}
	prefixes := strings.Join(apitypes.Texts(harm.Examples), ", ")
	if harm.Prefixes > len(harm.Examples) {
		prefixes += fmt.Sprintf(" and %d more", harm.Prefixes-len(harm.Examples))
	}
	switch harm.Kind {
	case catalog.Overridden:
		return fmt.Sprintf("what %s has registered for %s is overridden", site, prefixes)
	case catalog.KeyRemoved:
		return fmt.Sprintf("%s registers %s with a key that this removes; that expires unless its routers get another key",
			site, prefixes)
	}
	return fmt.Sprintf("this revokes what %s has registered for %s", site, prefixes)
}

func unnamedInWords(harms []catalog.Harm) string {
	if len(harms) == 0 {
		return ""
	}
	prefixes := 0
	sites := map[string]bool{}
	for _, harm := range harms {
		prefixes += harm.Prefixes
		sites[harm.Site] = true
	}
	return fmt.Sprintf("further registered prefixes are harmed: %d, of sites: %d", prefixes, len(sites))
}
