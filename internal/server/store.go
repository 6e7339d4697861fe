package server

import (
	"context"

	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/store"
)

// StoreOptions is the store that a configuration describes.
func StoreOptions(cfg *config.Config, log zerolog.Logger) (store.Options, error) {
	cluster := cfg.Cluster
	clusterTLS, err := cluster.TLS.Build()
	return store.Options{
		Dir: cfg.Data, Database: cfg.Storage.URL, Name: cluster.Name,
		NATS: store.NATS{
			URL: cluster.URL, CredsFile: cluster.Credentials, User: cluster.User, Password: cluster.Password,
			Token: cluster.Token, TLS: clusterTLS, Replicas: cluster.Replicas,
		},
		SyncInterval: cfg.Storage.SyncInterval, MaxBytes: int64(cfg.Storage.MaxSize), Log: log,
	}, atKey(cfg, "cluster.tls", err)
}

func openStore(ctx context.Context, cfg *config.Config, log zerolog.Logger) (Store, error) {
	options, err := StoreOptions(cfg, log)
	if err != nil {
		return nil, err
	}
	return store.Open(ctx, options)
}
