package release_test

import (
	"fmt"
	"net"
	"net/http"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/netlab"
)

// routesOutsideTheAPI are tried on both daemons, since no document lists them.
var routesOutsideTheAPI = []string{"/", "/healthz", "/readyz", "/metrics", "/map-cache", "/api/v1/openapi.json"}

func listenAt(host string) string {
	return fmt.Sprintf(`listen: {control: "%[1]s:4342", relay: "%[1]s:4341", admin: "%[1]s:0"}`+"\n", host)
}

// inCluster makes a server a node whose etcd never answers. That is enough for it to report on its cluster.
func inCluster(t *testing.T) string {
	etcd, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { etcd.Close() })
	return fmt.Sprintf("cluster: {node: one, etcd: \"http://%s\"}\n", etcd.Addr())
}

func TestServerRoutesAndMetrics(t *testing.T) {
	s := newShell(t)
	// Some metrics exist only with a peer, or in a cluster.
	const peer = "peers: [{name: east, prefixes: [{eid: 198.18.0.0/15}], resolvers: [@2]}]\n"
	admin := s.serve("data", listenAt("@1")+peer+inCluster(t))
	compareWithRecord(t, "routes-server", routeFacts(admin))
	compareWithRecord(t, "metrics-server", metricFacts(admin))
}

func TestRouterRoutesAndMetrics(t *testing.T) {
	s := newShell(t)
	host := netlab.New(t).Network("192.0.2.254/24").Host("xtr", "192.0.2.2/24")
	s.write("xtr.yaml", `
rloc: 192.0.2.2
map_servers: [{address: 192.0.2.254, secret: example}]
map_resolvers: [192.0.2.254]
database: [{eid: 198.51.100.0/25}]
routes: [203.0.113.0/25]
`)
	host.Start(binary(t), "xtr", "--config", filepath.Join(s.dir, "xtr.yaml"))
	client := &http.Client{Timeout: patience, Transport: &http.Transport{DialContext: host.DialContext}}
	admin := listener{t: t, client: client, url: "http://127.0.0.1:8343"}
	eventually(t, "the router to start", func() bool {
		status, _ := admin.get("/metrics")
		return status == http.StatusOK
	})
	compareWithRecord(t, "routes-xtr", routeFacts(admin))
	compareWithRecord(t, "metrics-xtr", metricFacts(admin))
}

func routeFacts(admin listener) (facts []string) {
	for _, path := range routesOutsideTheAPI {
		status, _ := admin.get(path)
		// A router that has not registered is not ready.
		if status == http.StatusOK || path == "/readyz" && status == http.StatusServiceUnavailable {
			facts = append(facts, "GET "+path)
		}
	}
	return facts
}

var (
	metricType = regexp.MustCompile(`^# TYPE (\S+) (\S+)$`)
	series     = regexp.MustCompile(`^(lispms_\w+)(\{.*\})? `)
	label      = regexp.MustCompile(`(\w+)="(?:[^"\\]|\\.)*"`)
)

// metricFacts keeps all labels of a metric in one fact, since one more would split its series.
func metricFacts(admin listener) (facts []string) {
	_, text := admin.get("/metrics")
	kinds := map[string]string{}
	for _, line := range lines(text) {
		declared := metricType.FindStringSubmatch(line)
		if declared != nil {
			kinds[declared[1]] = declared[2]
		}
		sample := series.FindStringSubmatch(line)
		if sample == nil {
			continue
		}
		var labels []string
		for _, pair := range label.FindAllStringSubmatch(sample[2], -1) {
			labels = append(labels, pair[1])
		}
		slices.Sort(labels)
		facts = append(facts, fmt.Sprintf("%s{%s} %s", sample[1], strings.Join(labels, ","), kinds[sample[1]]))
	}
	return facts
}
