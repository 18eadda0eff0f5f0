package xtr

import (
	"time"

	"github.com/lispms/lispms/internal/mapclient"
)

// The timing of Map-Requests (RFC 9301 §5.3), which SMRs keep too (RFC 9302 §7.1).
const (
	retryInterval = mapclient.RetryInterval
	maxTries      = 10
	holdDown      = 30 * time.Second
)

// Rates that keep the router from being a reflector, as the time that one event
// takes from its ratelimit.Bucket.
const (
	errorCost   = time.Second / 100
	solicitCost = time.Second / 1000
	logCost     = time.Second / 10
	// replyCost is for each target.
	replyCost = time.Second / 1000
)
