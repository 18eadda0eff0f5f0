// Package datadir names the files in a server's data folder. Commands on the
// same host read them to find the server, so this package imports nothing.
package datadir

// The folders that commands look in when none is named.
const (
	// Default is the server's data_dir unless its configuration sets one.
	Default = "./lispms-data"
	// System is the folder of the installed service.
	System = "/var/lib/lispms"
)

// The files in a data folder.
const (
	DatabaseFile = "lispms.db"
	// TokenFile holds the root token, which has the admin role.
	TokenFile = "admin.token"
	// URLFile holds the address of the API while the server runs.
	URLFile = "admin.url"
	// TrialFolder holds a copy of the database while a new binary is checked for an upgrade.
	TrialFolder = "upgrade-trial"
)
