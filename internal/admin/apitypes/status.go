package apitypes

import "time"

// Status is the server at one moment. Counts are since it started.
type Status struct {
	Version     string         `json:"version"`
	Time        time.Time      `json:"time"`
	Started     time.Time      `json:"started"`
	Control     []string       `json:"control" doc:"Addresses of the Map-Server and Map-Resolver."`
	Relay       []string       `json:"relay"`
	Sites       int            `json:"sites"`
	SitesUp     int            `json:"sites_up"`
	Subscribers int            `json:"subscribers"`
	Mappings    int            `json:"mappings" doc:"Prefixes that have a mapping, registered or static."`
	Conflicts   int            `json:"conflicts" doc:"Prefixes whose ETRs disagree."`
	Revision    uint64         `json:"revision"`
	Writable    bool           `json:"writable" doc:"False while the database cannot be written."`
	Traffic     Traffic        `json:"traffic"`
	Peering     Peering        `json:"peering"`
	Publishing  Publishing     `json:"publishing"`
	NAT         NATStatus      `json:"nat"`
	Drops       []DropCount    `json:"drops" doc:"The reasons that have occurred, most frequent first."`
	Cluster     *Cluster       `json:"cluster,omitempty" doc:"Absent for a server that runs alone."`
	XDP         []XDPInterface `json:"xdp,omitempty" doc:"The interfaces of xdp.interfaces."`
	Webhooks    []Webhook      `json:"webhooks,omitempty"`

	SitesUnconfirmed int      `json:"sites_unconfirmed" doc:"Those of sites_up that were restored at a start, and not heard since."`
	FailedReload     *Failure `json:"failed_reload,omitempty" doc:"Present while the latest reload is one that failed."`
	RefusedUpgrade   *Failure `json:"refused_upgrade,omitempty" doc:"Present while the latest upgrade is one that was refused."`

	Customer  string  `json:"customer,omitempty" doc:"Set for a customer's token. Sites, subscribers, mappings and conflicts are then its own, and the other counts are zero."`
	Suspended bool    `json:"suspended,omitempty" doc:"That customer is suspended."`
	Today     *Counts `json:"today,omitempty" doc:"That customer's use of the relay today."`
	Limits    Limits  `json:"limits,omitempty" doc:"The server's. requests_per_second and registers_per_second share one count of refusals."`
}

// Failure is an attempt that changed nothing.
type Failure struct {
	Time  time.Time `json:"time"`
	Cause string    `json:"cause"`
}

// XDPInterface is an interface that is configured for AF_XDP.
type XDPInterface struct {
	Name   string `json:"name"`
	Mode   string `json:"mode" enum:"zero_copy,native,generic,sockets"`
	Queues int    `json:"queues"`
	Cause  string `json:"cause,omitempty" doc:"Why the mode is sockets."`
}

// Cluster is the cluster as one node sees it.
type Cluster struct {
	Node      string   `json:"node" doc:"The name of this node."`
	Connected bool     `json:"connected" doc:"Whether it follows etcd and takes changes."`
	Error     string   `json:"error,omitempty" doc:"Why it is not connected."`
	Loading   bool     `json:"loading,omitempty" doc:"It is new, and answers no router until it has the whole state."`
	Skipped   []string `json:"skipped" doc:"The cluster's objects that clash with this node's configuration file."`
	Nodes     []Node   `json:"nodes"`
}

// Node is a member of a cluster, as it last reported itself.
type Node struct {
	Name        string    `json:"name"`
	State       string    `json:"state" enum:"up,loading,down,unknown" doc:"It is unknown while this node is not connected."`
	Version     string    `json:"version"`
	LastSeen    time.Time `json:"last_seen"`
	Control     []string  `json:"control"`
	Relay       []string  `json:"relay"`
	Mappings    int       `json:"mappings"`
	LagMillis   float64   `json:"lag_ms" doc:"How long its last report took to come back to it through etcd."`
	Unpublished int       `json:"unpublished" doc:"Changes that it has yet to write to etcd."`
}

// Traffic counts messages and packets.
type Traffic struct {
	MapRequests        uint64 `json:"map_requests"`
	MapReplies         uint64 `json:"map_replies"`
	ForwardedRequests  uint64 `json:"forwarded_requests"`
	MapRegisters       uint64 `json:"map_registers"`
	RelayedPackets     uint64 `json:"relayed_packets"`
	RelayedBytes       uint64 `json:"relayed_bytes"`
	UnsolicitedReplies uint64 `json:"unsolicited_replies"`
	Drops              uint64 `json:"drops"`
}

// Cause is a reason for a refusal.
type Cause struct {
	Reason      string `json:"reason" example:"wrong_key"`
	Description string `json:"description"`
}

// DropCount counts the drops for one reason.
type DropCount struct {
	Plane string `json:"plane" enum:"control,relay,transport"`
	Cause
	Count uint64 `json:"count"`
}

// Refusal is a message or a packet that was refused.
type Refusal struct {
	Time   time.Time `json:"time"`
	Source string    `json:"source"`
	Plane  string    `json:"plane" enum:"control,relay"`
	Cause
	EID        string `json:"eid,omitempty"`
	Instance   uint32 `json:"instance"`
	Site       string `json:"site,omitempty"`
	Subscriber string `json:"subscriber,omitempty"`
	Count      uint64 `json:"count" doc:"How many like it came in a row."`
}

// Counts is a subscriber's use of the relay.
type Counts struct {
	Packets uint64 `json:"packets"`
	Bytes   uint64 `json:"bytes" doc:"Of the inner packets."`
	Replies uint64 `json:"replies"`
	Drops   uint64 `json:"drops"`
}

// Usage is one subscriber's day.
type Usage struct {
	Day        string `json:"day" format:"date" doc:"In UTC."`
	Subscriber string `json:"subscriber"`
	Counts
}
