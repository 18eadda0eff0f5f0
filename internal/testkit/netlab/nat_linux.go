package netlab

import "github.com/vishvananda/netlink"

func flushFlows() error { return netlink.ConntrackTableFlush(netlink.ConntrackTable) }
