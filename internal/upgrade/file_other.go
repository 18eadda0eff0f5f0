//go:build !linux

package upgrade

import "os"

func anonymousFile() (*os.File, error) {
	file, err := os.CreateTemp("", "lispms-upgrade")
	if err != nil {
		return nil, err
	}
	return file, os.Remove(file.Name())
}
