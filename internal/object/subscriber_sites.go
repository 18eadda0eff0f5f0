package object

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/lispms/lispms/lisp"
)

// Instances returns those of the site's prefixes, in order. It leaves out a prefix that cannot be read.
func (s Site) Instances() (instances []uint32) {
	for _, prefix := range s.Prefixes {
		eid, err := lisp.ParseEID(prefix.EID)
		if err == nil {
			instances = append(instances, cmp.Or(prefix.Instance, eid.Instance()))
		}
	}
	slices.Sort(instances)
	return slices.Compact(instances)
}

// OwnSubscriber returns a subscriber of the site's name, which follows the site and may send in its instances.
func (s Site) OwnSubscriber() Subscriber {
	subscriber := Subscriber{Name: s.Name, Customer: s.Customer, Description: s.Description, Sites: []string{s.Name}}
	instances := s.Instances()
	if !slices.Equal(instances, []uint32{0}) {
		subscriber.Instances = instances
	}
	return subscriber
}

// WithoutSite returns the subscriber without one of its sites, or nil if it then has neither a site nor an RLOC.
func (s Subscriber) WithoutSite(name string) *Subscriber {
	s.Sites = slices.DeleteFunc(slices.Clone(s.Sites), func(listed string) bool { return listed == name })
	if len(s.Sites)+len(s.RLOCs) == 0 {
		return nil
	}
	return &s
}

// InstanceWarning names the first of a site's instances that the subscriber may not send in, or returns "".
func (s Subscriber) InstanceWarning(site Site) string {
	allowed := s.Instances
	if len(allowed) == 0 {
		allowed = []uint32{0}
	}
	for _, instance := range site.Instances() {
		if !slices.Contains(allowed, instance) {
			return fmt.Sprintf("the site %s has a prefix in instance %d, which is not among the instances of its subscriber %s",
				site.Name, instance, s.Name)
		}
	}
	return ""
}
