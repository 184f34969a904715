package certs

import (
	"crypto/x509"
	"fmt"
	"os"
)

// Roots reads the authorities that may sign a server's certificate. With no path
// it returns nil, which to crypto/tls means the system's.
func Roots(path string) (*x509.CertPool, error) {
	if path == "" {
		return nil, nil
	}
	pem, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("%s holds no PEM certificate", path)
	}
	return roots, nil
}
