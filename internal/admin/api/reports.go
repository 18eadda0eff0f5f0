package api

import "time"

// Status is the server at one moment. Counts are since it started.
type Status struct {
	Version     string      `json:"version"`
	Time        time.Time   `json:"time"`
	Started     time.Time   `json:"started"`
	Control     []string    `json:"control" doc:"Addresses of the Map-Server and Map-Resolver."`
	Relay       []string    `json:"relay"`
	Sites       int         `json:"sites"`
	SitesUp     int         `json:"sites_up"`
	Subscribers int         `json:"subscribers"`
	Mappings    int         `json:"mappings" doc:"Prefixes that have a mapping, registered or static."`
	Conflicts   int         `json:"conflicts" doc:"Prefixes whose ETRs disagree."`
	Revision    uint64      `json:"revision"`
	Writable    bool        `json:"writable" doc:"False while the database cannot be written."`
	Traffic     Traffic     `json:"traffic"`
	Peering     Peering     `json:"peering"`
	Publishing  Publishing  `json:"publishing"`
	Drops       []DropCount `json:"drops" doc:"The reasons that have occurred, most frequent first."`
	Cluster     *Cluster    `json:"cluster,omitempty" doc:"Absent for a server that runs alone."`
}

// Cluster is the cluster as one node sees it.
type Cluster struct {
	Node      string   `json:"node" doc:"The name of this node."`
	Connected bool     `json:"connected" doc:"Whether it follows etcd and takes changes."`
	Error     string   `json:"error,omitempty" doc:"Why it is not connected."`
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

// Record is a mapping as routers get it.
type Record struct {
	EID        string    `json:"eid"`
	Instance   uint32    `json:"instance"`
	Version    uint16    `json:"version"`
	TTLMinutes uint32    `json:"ttl_minutes"`
	Action     string    `json:"action,omitempty" doc:"Set when there are no locators."`
	Locators   []Locator `json:"locators"`
}

// Locator is one of a record's locators.
type Locator struct {
	RLOC      string `json:"rloc" doc:"\"other\" for a kind that has no IP address."`
	Priority  uint8  `json:"priority"`
	Weight    uint8  `json:"weight"`
	Reachable bool   `json:"reachable"`
	GPE       bool   `json:"gpe,omitempty"`
}

// Registration is a prefix in the mapping table, and who says what of it.
type Registration struct {
	Record
	Site     string `json:"site,omitempty" doc:"Absent when a static mapping answers."`
	Static   bool   `json:"static"`
	Revision uint64 `json:"revision"`
	ETRs     []ETR  `json:"etrs"`
}

// ETR is one router's registration of a prefix.
type ETR struct {
	Address      string    `json:"address"`
	XTRID        string    `json:"xtr_id,omitempty"`
	Node         string    `json:"node,omitempty" doc:"The other node of the cluster that it registers with. last_register is then approximate."`
	Role         string    `json:"role" enum:"answering,standby,displaced"`
	LastRegister time.Time `json:"last_register"`
	Expires      time.Time `json:"expires"`
	Confirmed    bool      `json:"confirmed" doc:"False until it has registered since the server started."`
	Key          string    `json:"key,omitempty" doc:"The label of the key that it signs with."`
	ProxyReply   bool      `json:"proxy_reply"`
	Merge        bool      `json:"merge"`
	Version      uint16    `json:"version"`
	Locators     []Locator `json:"locators"`
}

// Conflict is a prefix whose ETRs disagree.
type Conflict struct {
	EID         string `json:"eid"`
	Instance    uint32 `json:"instance"`
	Site        string `json:"site"`
	Kind        string `json:"kind" enum:"version,locators,flapping"`
	Description string `json:"description"`
	ETRs        []ETR  `json:"etrs"`
}

// Revision is one change of a prefix.
type Revision struct {
	EID      string    `json:"eid"`
	Instance uint32    `json:"instance"`
	Revision uint64    `json:"revision"`
	Time     time.Time `json:"time"`
	Cause    string    `json:"cause" enum:"registered,withdrawn,expired,revoked,configured,unconfigured"`
	ETR      string    `json:"etr,omitempty"`
	Site     string    `json:"site,omitempty"`
	Record   *Record   `json:"record,omitempty" doc:"The result. Absent if the prefix was left without a mapping."`
	Changes  []string  `json:"changes,omitempty" doc:"How it differs from the revision before, in words. Not in events."`
}

// Lookup is the answer that a Map-Request would get.
type Lookup struct {
	Records []Record      `json:"records" doc:"Empty if the peer would have to be asked."`
	Match   *Registration `json:"match,omitempty" doc:"Absent when the answer is negative, or a peer's."`
	Owner   string        `json:"owner,omitempty" doc:"The site that is configured with this EID."`
	Peer    string        `json:"peer,omitempty" doc:"The other provider that answers for it. The records are then from the cache."`
}

// Explanation is what the relay would do with a packet.
type Explanation struct {
	From     string `json:"from"`
	Source   string `json:"source"`
	To       string `json:"to"`
	Instance uint32 `json:"instance"`
	Relayed  bool   `json:"relayed"`
	Held     bool   `json:"held" doc:"The packet would wait for the peer's answer, so it is neither relayed nor dropped yet."`
	Drop     *Cause `json:"drop,omitempty"`
	Steps    []Step `json:"steps" doc:"The checks in order, up to the one that fails."`

	Subscriber string        `json:"subscriber,omitempty"`
	Mapping    *Registration `json:"mapping,omitempty"`
	Peer       string        `json:"peer,omitempty" doc:"The other provider that the destination is handed to."`
	Cached     *Record       `json:"cached,omitempty" doc:"That peer's mapping, if it is cached."`
	Locator    string        `json:"locator,omitempty"`
	Header     string        `json:"header,omitempty" example:"04 00 00 01 00 00 00 00"`
	ReplyTo    string        `json:"reply_to,omitempty" doc:"Where the Unsolicited Map-Reply would go."`
	Reply      []Record      `json:"reply,omitempty"`
}

// Step is one check of an Explanation.
type Step struct {
	Name   string `json:"name" enum:"subscriber,packet,limits,mapping,locator,header,reply"`
	OK     bool   `json:"ok"`
	Detail string `json:"detail"`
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

// Error is the body of every answer with a status of 400 or more (RFC 9457).
type Error struct {
	Status int          `json:"status"`
	Title  string       `json:"title"`
	Detail string       `json:"detail"`
	Errors []FieldError `json:"errors,omitempty"`
}

// FieldError is a fault in one part of a request.
type FieldError struct {
	Location string `json:"location,omitempty" example:"body.prefixes[0].eid"`
	Message  string `json:"message"`
}
