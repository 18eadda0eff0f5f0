package files

import (
	"crypto/tls"
	"fmt"
)

// maxPEM has room for a system's whole bundle of authorities.
const maxPEM = 4 << 20

// ReadPEM reads a file of certificates or keys. Its error names the file.
func ReadPEM(path string) ([]byte, error) {
	raw, err := readFile(path, maxPEM)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return raw, nil
}

// ReadKeyPair is tls.LoadX509KeyPair with a limit on the size of the files.
func ReadKeyPair(certPath, keyPath string) (tls.Certificate, error) {
	cert, err := ReadPEM(certPath)
	if err != nil {
		return tls.Certificate{}, err
	}
	key, err := ReadPEM(keyPath)
	if err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair(cert, key)
}
