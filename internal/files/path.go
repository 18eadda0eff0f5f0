package files

import "path/filepath"

// Resolve returns path as seen from the folder dir. An absolute or empty path stays as it is.
func Resolve(dir, path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(dir, path)
}
