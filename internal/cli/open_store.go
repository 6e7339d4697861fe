package cli

import (
	"cmp"
	"context"
	"fmt"

	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/store"
)

// storeOptions is the store that a configuration describes.
func storeOptions(cfg *config.Config, log zerolog.Logger) (store.Options, error) {
	cluster := cfg.Cluster
	clusterTLS, err := cluster.TLS.Build()
	if err != nil {
		return store.Options{}, fmt.Errorf("%s: cluster.tls: %w", cmp.Or(cfg.Source("cluster.tls"), "configuration"), err)
	}
	return store.Options{
		Dir: cfg.Data, Database: cfg.Storage.URL, Name: cluster.Name,
		NATS: store.NATS{
			URL: cluster.URL, CredsFile: cluster.Credentials, User: cluster.User, Password: cluster.Password,
			Token: cluster.Token, TLS: clusterTLS, Replicas: cluster.Replicas,
		},
		SyncInterval: cfg.Storage.SyncInterval, MaxBytes: int64(cfg.Storage.MaxSize), Log: log,
	}, nil
}

func openStore(ctx context.Context, cfg *config.Config, log zerolog.Logger) (server.Store, error) {
	options, err := storeOptions(cfg, log)
	if err != nil {
		return nil, err
	}
	return store.Open(ctx, options)
}
