package cluster

import (
	"strings"
	"testing"

	"go.etcd.io/etcd/api/v3/mvccpb"

	"github.com/lispms/lispms/internal/ms/usage"
)

// The first release counts each key of four parts, and skips the others.
func TestOnlyASubscribersTotalHasAKeyOfFourParts(t *testing.T) {
	for customer, wantParts := range map[string]int{"": 4, "acme": 5} {
		row := usage.Row{Day: "2030-01-31", Customer: customer, Subscriber: "a", Counts: usage.Counts{Bytes: 7}}
		key := usageKeyOf(row, "folder")
		got, folder, ok := decodeUsage(&mvccpb.KeyValue{Key: []byte(key), Value: []byte(`{"bytes": 7}`)})
		if !ok || got != row || folder != "folder" || len(strings.Split(key, "/")) != wantParts {
			t.Errorf("%s reads as %+v of %q", key, got, folder)
		}
	}
}
