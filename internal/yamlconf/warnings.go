package yamlconf

import (
	"fmt"
	"slices"
)

// Warn reports a value that is allowed, but probably not meant.
func (f *Field) Warn(message string) {
	warnings := &f.root().warnings
	if warnings.full() {
		return
	}
	warning := Problem{Key: f.Path(), Message: message}
	if !slices.Contains(*warnings, warning) {
		*warnings = append(*warnings, warning)
	}
}

// Warnings returns those of the whole document so far. Locate finds their lines.
func (f *Field) Warnings() Problems { return f.root().warnings }

func (f *Field) root() *Field {
	for f.parent != nil {
		f = f.parent
	}
	return f
}

// CollectWarnings is Collect for the warnings.
func CollectWarnings(check func(*Field)) Problems {
	root := rootField(new(Problems))
	check(root)
	return root.warnings
}

// HostBitsWarning says that a text was read as a prefix, without its host bits.
func HostBitsWarning(text string, prefix fmt.Stringer) string {
	return fmt.Sprintf("%s has host bits set, and means %s", text, prefix)
}
