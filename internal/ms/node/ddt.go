package node

import (
	"github.com/lispms/lispms/internal/admin/metric"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/server"
)

func collectReferrals(m metric.Sink, control *server.Stats) {
	referrals := m.Counters("ddt_referrals_total", "Records of the Map-Referrals sent, by action.", "action")
	for action := range lisp.NotAuthoritative + 1 {
		referrals(control.Referrals[action], action.String())
	}
}
