package config

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"

	"github.com/dragoman/dragoman/internal/base/textfile"
)

// ServerTLS is the certificate that dragoman presents to its clients.
type ServerTLS struct {
	Cert string `yaml:"cert" is:"path" doc:"PEM file of the certificate and its chain."`
	Key  string `yaml:"key" is:"path" doc:"PEM file of the private key."`
}

// ClientTLS configures connections that dragoman opens.
type ClientTLS struct {
	CA         string `yaml:"ca" is:"path" doc:"PEM file of the authorities to trust, in place of the system's."`
	Cert       string `yaml:"cert" is:"path" doc:"PEM file of a client certificate."`
	Key        string `yaml:"key" is:"path" doc:"PEM file of its private key."`
	ServerName string `yaml:"server_name" doc:"The name to expect in the server's certificate."`
}

// Build reads the files. It returns nil if the block is empty.
func (s ServerTLS) Build() (*tls.Config, error) {
	return ClientTLS{Cert: s.Cert, Key: s.Key}.Build()
}

// Build reads the files. It returns nil if the block is empty.
func (c ClientTLS) Build() (*tls.Config, error) {
	if c == (ClientTLS{}) {
		return nil, nil
	}
	built := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: c.ServerName}
	if c.CA != "" {
		pem, err := textfile.Read(c.CA)
		if err != nil {
			return nil, fmt.Errorf("ca: %w", err)
		}
		built.RootCAs = x509.NewCertPool()
		if !built.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("ca: %s holds no PEM certificate", c.CA)
		}
	}
	if c.Cert != "" || c.Key != "" {
		pair, err := readKeyPair(c.Cert, c.Key)
		if err != nil {
			return nil, err
		}
		built.Certificates = []tls.Certificate{pair}
	}
	return built, nil
}

func readKeyPair(certFile, keyFile string) (tls.Certificate, error) {
	if certFile == "" || keyFile == "" {
		return tls.Certificate{}, fmt.Errorf("cert and key go together, but only %s is given", certFile+keyFile)
	}
	cert, err := textfile.Read(certFile)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("cert: %w", err)
	}
	key, err := textfile.Read(keyFile)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("key: %w", err)
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("%s and %s: %w", certFile, keyFile, err)
	}
	return pair, nil
}
