package config

import "github.com/lispms/lispms/internal/yamlconf"

const maxSitesInMetrics = 100_000

// Metrics says whether each site has series of its own, and how many sites at most.
type Metrics struct {
	PerSite  bool `json:"per_site"`
	MaxSites int  `json:"max_sites"`
}

// SiteLimit returns how many sites have series.
func (m Metrics) SiteLimit() int {
	if !m.PerSite {
		return 0
	}
	return m.MaxSites
}

func (m Metrics) validate(at *yamlconf.Field) {
	if m.PerSite {
		at.Key("max_sites").Between(1, maxSitesInMetrics, m.MaxSites)
	}
}
