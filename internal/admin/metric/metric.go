// Package metric turns counters that are kept elsewhere into Prometheus
// metrics, at the time of a scrape. Every name gets the prefix "lispms_".
package metric

import "github.com/prometheus/client_golang/prometheus"

// Sink is the channel of a Collector.
type Sink chan<- prometheus.Metric

func (s Sink) family(name, help string, kind prometheus.ValueType, labels []string) func(float64, ...string) {
	desc := prometheus.NewDesc("lispms_"+name, help, labels, nil)
	return func(value float64, labels ...string) {
		s <- prometheus.MustNewConstMetric(desc, kind, value, labels...)
	}
}

// Counters returns a function that reports one series of a counter with labels.
func (s Sink) Counters(name, help string, labels ...string) func(value uint64, labels ...string) {
	report := s.family(name, help, prometheus.CounterValue, labels)
	return func(value uint64, labels ...string) { report(float64(value), labels...) }
}

// Counter reports a counter without labels.
func (s Sink) Counter(name, help string, value uint64) { s.Counters(name, help)(value) }

// Gauges is Counters for a gauge.
func (s Sink) Gauges(name, help string, labels ...string) func(value float64, labels ...string) {
	return s.family(name, help, prometheus.GaugeValue, labels)
}

// Gauge reports a gauge without labels.
func (s Sink) Gauge(name, help string, value float64) {
	s.family(name, help, prometheus.GaugeValue, nil)(value)
}

// Flag reports a gauge that is 1 or 0.
func (s Sink) Flag(name, help string, set bool) {
	var value float64
	if set {
		value = 1
	}
	s.Gauge(name, help, value)
}
