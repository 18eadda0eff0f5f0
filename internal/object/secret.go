package object

import (
	"bytes"
	"fmt"
	"log/slog"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/files"
	"github.com/lispms/lispms/internal/yamlconf"
)

const maxSecret = 1024

// Secret is a shared key as typed. It prints and logs as a placeholder, but
// JSON holds it in full, so that a document can be stored.
type Secret string

// String hides the key.
func (Secret) String() string { return authz.Secret(nil).String() }

// GoString hides the key.
func (s Secret) GoString() string { return s.String() }

// LogValue hides the key.
func (s Secret) LogValue() slog.Value { return slog.StringValue(s.String()) }

// IsSecret implements yamlconf.Secret.
func (Secret) IsSecret() {}

// CompileSecret checks the keys secret and secret_file, which are both under at.
// It refuses a file that LoadSecret has not replaced, so that a document sent to
// the API cannot make the server read a file.
func CompileSecret(at *yamlconf.Field, secret Secret, file string) authz.Secret {
	switch {
	case file != "":
		at.Key("secret_file").Fail("only a configuration file may name one; expected secret")
	case secret == "":
		at.Key("secret").Fail("expected a secret; put it in quotes if it starts with punctuation")
	case len(secret) > maxSecret:
		at.Key("secret").Failf("expected at most %d bytes", maxSecret)
	}
	return authz.Secret(secret)
}

// LoadSecret handles a pair of keys under at, NAME and NAME_file. If the second
// is set, it reads that file into secret and clears file. A relative path starts at dir.
// It refuses a placeholder in either.
func LoadSecret(at *yamlconf.Field, name string, secret *Secret, file *string, dir string) {
	if *file == "" {
		refusePlaceholder(at.Key(name), *secret)
	}
	loadSecretFile(at, name, secret, file, dir)
}

func loadSecretFile(at *yamlconf.Field, name string, secret *Secret, file *string, dir string) {
	if *file == "" {
		return
	}
	path := files.Resolve(dir, *file)
	*file = ""
	if *secret != "" {
		at.Key(name+"_file").Failf("expected %s or %s_file, not both", name, name)
		return
	}
	text, err := ReadSecret(path)
	if err != nil {
		at.Key(name + "_file").Fail(err.Error())
		*secret = "unread" // so that the fault is not reported again as a missing secret
		return
	}
	*secret = Secret(text)
}

// ReadSecret returns the key in a file of one line.
func ReadSecret(path string) ([]byte, error) {
	text, err := files.Read(path, 4*maxSecret)
	if err != nil {
		// The path is not quoted: it may be a secret that was put under the wrong key.
		return nil, fmt.Errorf("cannot read the file: %w", err)
	}
	text = bytes.TrimRight(text, "\n")
	if len(text) == 0 || len(text) > maxSecret || bytes.ContainsRune(text, '\n') {
		return nil, fmt.Errorf("expected a file with one line of 1 to %d bytes", maxSecret)
	}
	return text, Secret(text).CheckNotPlaceholder()
}
