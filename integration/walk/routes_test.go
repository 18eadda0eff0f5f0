// Package walk_test calls every route of the API with every kind of token, and looks for what a customer must not see.
package walk_test

import (
	"testing"

	"github.com/lispms/lispms/internal/testkit/program"
)

func TestMain(m *testing.M) { program.Main(m) }

// A sample is one way to call a route: a path and a body, with the placeholders of a party.
type sample struct{ path, body string }

const (
	siteBody       = `{"customer": "{customer}", "description": "walked", "prefixes": [{"eid": "{prefix}", "more_specifics": true}]}`
	subscriberBody = `{"customer": "{customer}", "description": "walked", "sites": ["{site}"], "pubsub": {}}`
	mappingBody    = `{"locators": [{"rloc": "192.0.2.9"}]}`
	setBody        = `{"customers": [{"name": "{customer}-new"}]}`
)

// samples has a line for each operation of the OpenAPI document. The walk finds the other parameters there.
var samples = map[string]sample{
	"list-customers":      {path: "/customers"},
	"get-customer":        {path: "/customers/{customer}"},
	"put-customer":        {"/customers/{customer}", `{"description": "walked"}`},
	"delete-customer":     {path: "/customers/{customer}"},
	"list-sites":          {path: "/sites"},
	"get-site":            {path: "/sites/{site}"},
	"put-site":            {"/sites/{site}", siteBody},
	"delete-site":         {path: "/sites/{site}"},
	"list-site-hosts":     {path: "/sites/{site}/hosts"},
	"list-router-configs": {path: "/sites/{site}/router-configs"},
	"list-subscribers":    {path: "/subscribers"},
	"get-subscriber":      {path: "/subscribers/{subscriber}"},
	"put-subscriber":      {"/subscribers/{subscriber}", subscriberBody},
	"delete-subscriber":   {path: "/subscribers/{subscriber}"},
	"list-mappings":       {path: "/mappings"},
	"get-mapping":         {path: "/mappings/{static}"},
	"put-mapping":         {"/mappings/{static}", mappingBody},
	"delete-mapping":      {path: "/mappings/{static}"},
	"import":              {"/import", setBody},
	"onboard":             {"/onboard", `{"customer": {"name": "new"}, "site": {"prefixes": [{"eid": "10.9.0.0/16"}]}, "rlocs": ["192.0.2.7"]}`},
	"export":              {path: "/export"},
	"export-secrets":      {path: "/export/secrets"},
	"apply":               {"/apply", setBody},
	"list-registrations":  {path: "/registrations"},
	"get-history":         {path: "/history?eid={prefix}"},
	"lookup":              {path: "/lookup?eid={host}"},
	"get-status":          {path: "/status"},
	"explain":             {path: "/explain?from={rloc}&to={host}"},
	"list-refusals":       {path: "/refusals"},
	"list-conflicts":      {path: "/conflicts"},
	"list-peers":          {path: "/peers"},
	"get-peer":            {path: "/peers/east"},
	"list-peer-mappings":  {path: "/peers/east/mappings"},
	"list-peer-referrals": {path: "/peers/east/referrals"},
	"flush-peers":         {"/peer-flushes", `{}`},
	"list-subscriptions":  {path: "/subscriptions"},
	"list-usage":          {path: "/usage"},
	"export-usage":        {path: "/usage.csv"},
	"export-usage-report": {path: "/usage/report.csv"},
	"list-alerts":         {path: "/alerts"},
	"list-usage-report":   {path: "/usage/report"},
	"get-usage-summary":   {path: "/usage/summary"},
	"list-tokens":         {path: "/tokens"},
	"create-token":        {"/tokens", `{"name": "walked", "role": "read-only"}`},
	"delete-token":        {path: "/tokens/{customer}-read-only"},
	"list-audit":          {path: "/audit"},
	"list-audit-objects":  {path: "/audit/{bulk}/objects"},
	"get-session":         {path: "/session"},
	"sign-in":             {path: "/session"},
	"sign-out":            {path: "/session"},
	"stream-events":       {path: "/events"},
	"get-backup":          {path: "/backup"},
}

// administrative lists what an operator must not reach, whatever the routes declare.
var administrative = []string{"list-tokens", "create-token", "delete-token", "get-backup", "export-secrets"}
