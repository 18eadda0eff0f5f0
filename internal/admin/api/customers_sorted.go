package api

import (
	"context"
	"iter"

	"github.com/lispms/lispms/internal/admin/apitypes"
)

// sortedCustomers lists those that the caller may see and wanted accepts.
func (h *Handler) sortedCustomers(
	ctx context.Context, wanted func(*customerObject) bool,
) sortedList[*customerObject, apitypes.Customer] {
	all := h.Catalog.Contents().Customers
	own := callerOf(ctx).Customer
	onlyOwn := func(first string) iter.Seq2[string, *customerObject] {
		return func(yield func(string, *customerObject) bool) {
			o := all.Get(own)
			if o != nil && own >= first {
				yield(own, o)
			}
		}
	}
	sorted := sortedList[*customerObject, apitypes.Customer]{from: all.From, wanted: wanted, show: h.showCustomer}
	if own != "" {
		sorted.from = onlyOwn
	}
	sorted.orders = map[string]func(*customerObject) rank{
		"state": func(o *customerObject) rank {
			if o.Doc.Disabled {
				return rank{}
			}
			return rank{number: 1}
		},
		"sites": func(o *customerObject) rank { return rank{number: int64(h.showCustomer(o).Status.Sites)} },
		"not_up": func(o *customerObject) rank {
			status := h.showCustomer(o).Status
			return rank{number: int64(status.Sites - status.SitesUp)}
		},
	}
	return sorted
}
