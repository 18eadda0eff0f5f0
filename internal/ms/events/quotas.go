package events

import (
	"fmt"
	"strings"
	"time"

	"github.com/lispms/lispms/lisp"
)

// A quota is high from highPercent on, and until its use is below normalPercent.
const (
	highPercent   = 90
	normalPercent = 80
)

// The keys that set the quotas.
const (
	prefixQuota           = "max_prefixes"
	subscriptionQuota     = "max_subscriptions"
	allMappingsQuota      = "limits.max_mappings"
	allSubscriptionsQuota = "limits.max_subscriptions"
)

func isHigh(used, limit int, wasHigh bool) bool {
	percent := highPercent
	if wasHigh {
		percent = normalPercent
	}
	return limit > 0 && used*100 >= limit*percent
}

// watchQuota takes details with Quota, Used and Limit, and with the site or subscriber that has the quota, if any.
func (w *Watcher) watchQuota(details Details, now time.Time) {
	name := details.Quota + "/" + details.Site + details.Subscriber
	high := isHigh(details.Used, details.Limit, w.quotas.isReported(name))
	if !w.quotas.isDue(name, high, 0, now) {
		return
	}
	owner := "the server"
	switch {
	case details.Site != "":
		owner = "site " + details.Site
	case details.Subscriber != "":
		owner = "subscriber " + details.Subscriber
	}
	details.Message = fmt.Sprintf("%s uses %d of %d (%s)", owner, details.Used, details.Limit, details.Quota)
	if details.Limit == 0 {
		details.Message = fmt.Sprintf("%s no longer has a limit (%s)", owner, details.Quota)
	}
	w.tell(w.quotas, name, details, lisp.EID{}, now)
}

func (w *Watcher) watchPrefixQuota(name string, now time.Time) {
	details := w.about(name, w.quotas.reported[prefixQuota+"/"+name])
	details.Quota = prefixQuota
	details.Used = w.DB.Registered(name)
	site := w.Authority.Policy().Site(name)
	if site != nil {
		details.Limit = site.MaxPrefixes
	}
	w.watchQuota(details, now)
}

// watchOtherQuotas looks at those of subscribers, and of the whole server.
func (w *Watcher) watchOtherQuotas(now time.Time) {
	subscriptions := w.Subscriptions()
	total := 0
	for name, used := range subscriptions {
		total += used
		w.watchSubscriptionQuota(name, used, now)
	}
	for quota := range w.quotas.reported {
		name, isSubscriber := strings.CutPrefix(quota, subscriptionQuota+"/")
		_, seen := subscriptions[name]
		if isSubscriber && !seen {
			w.watchSubscriptionQuota(name, 0, now)
		}
	}
	limits := w.Authority.Policy().Limits()
	w.watchQuota(Details{Quota: allSubscriptionsQuota, Used: total, Limit: limits.MaxSubscriptions}, now)
	w.watchQuota(Details{Quota: allMappingsQuota, Used: w.DB.Snapshot().Len(), Limit: limits.MaxMappings}, now)
}

func (w *Watcher) watchSubscriptionQuota(name string, used int, now time.Time) {
	details := Details{Quota: subscriptionQuota, Subscriber: name, Used: used}
	details.Customer = w.quotas.reported[subscriptionQuota+"/"+name].Customer
	subscriber := w.Authority.Policy().Subscriber(name)
	if subscriber != nil {
		details.Customer = subscriber.Customer
	}
	if subscriber != nil && subscriber.PubSub != nil {
		details.Limit = subscriber.PubSub.MaxSubscriptions
	}
	w.watchQuota(details, now)
}
