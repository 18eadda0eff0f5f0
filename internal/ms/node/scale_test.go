package node

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/ms/audit"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/object"
)

const customers = 100_000

func customersFile(b *testing.B, dir string, count int) func() (*config.Server, error) {
	var sites, subscribers bytes.Buffer
	for i := range count {
		fmt.Fprintf(&sites, "  - {name: s%d, keys: [{secret: secret-%d}], prefixes: [{eid: \"2001:db8:%x:%x::/64\", more_specifics: true}]}\n", i, i, i>>16, i&0xffff)
		fmt.Fprintf(&subscribers, "  - {name: u%d, rlocs: [10.%d.%d.%d], packets_per_second: 1000}\n", i, i>>16, i>>8&255, i&255)
	}
	path := filepath.Join(dir, fmt.Sprint(count, ".yaml"))
	text := fmt.Sprintf("listen: {control: '127.0.0.1:0', relay: '127.0.0.1:0', admin: '127.0.0.1:0'}\ndata_dir: %q\nsites:\n%ssubscribers:\n%s", dir, &sites, &subscribers)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		b.Fatal(err)
	}
	return func() (*config.Server, error) { return config.Load(path) }
}

func timed(b *testing.B, what string, run func() error) {
	began := time.Now()
	if err := run(); err != nil {
		b.Fatal(err)
	}
	b.ReportMetric(float64(time.Since(began).Microseconds())/1000, what+"-ms")
}

// putAll makes or replaces customers as the API does.
func putAll(n *Node, cfg *config.Server, description string) error {
	var batch catalog.Batch
	contents := n.catalog.Contents()
	for i := range cfg.Sites {
		site, subscriber := cfg.Sites[i], cfg.Subscribers[i]
		site.Description, subscriber.Description = description, description
		batch.Sites = append(batch.Sites, catalog.Change[object.Site]{Key: site.Name, Doc: &site})
		batch.Subscribers = append(batch.Subscribers, catalog.Change[object.Subscriber]{Key: subscriber.Name, Doc: &subscriber})
		if old := contents.Sites.Get(site.Name); old != nil {
			batch.Sites[i].Was, batch.Subscribers[i].Was = old.ETag, contents.Subscribers.Get(subscriber.Name).ETag
		}
	}
	return n.catalog.Write(audit.Actor{}, batch, time.Now())
}

// BenchmarkCustomers has 100,000 sites and 100,000 subscribers. It is run with -benchtime 1x.
func BenchmarkCustomers(b *testing.B) {
	dir := b.TempDir()
	all, none := customersFile(b, dir, customers), customersFile(b, dir, 0)
	var n *Node
	var cfg *config.Server
	start := func(load func() (*config.Server, error)) (err error) {
		if cfg, err = load(); err == nil {
			n, err = Start(cfg, Options{})
		}
		return err
	}
	timed(b, "start-from-file", func() error { return start(all) })
	timed(b, "reload", func() error { return n.Reload(all) })
	timed(b, "remove-all", func() error { return n.Reload(none) })
	timed(b, "create-all", func() error { return putAll(n, cfg, "") })
	timed(b, "replace-all", func() error { return putAll(n, cfg, "new") })
	timed(b, "one-change", func() error {
		return putAll(n, &config.Server{Sites: cfg.Sites[:1], Subscribers: cfg.Subscribers[:1]}, "newer")
	})
	for s := range n.authority.Policy().Subscribers("") {
		s.Usage.Packets.Add(1)
	}
	timed(b, "usage-of-all", func() error { return n.usage.Flush(time.Now()) })
	n.Close()
	timed(b, "start-from-database", func() error { return start(none) })
	defer n.Close()
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	b.ReportMetric(float64(m.HeapAlloc)/1e6, "heap-MB")
}
