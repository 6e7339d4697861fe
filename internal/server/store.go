package server

import (
	"context"

	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/store/jetstream"
)

func openStore(ctx context.Context, cfg *config.Config, log zerolog.Logger) (Store, error) {
	cluster := cfg.Cluster
	clusterTLS, err := cluster.TLS.Build()
	if err != nil {
		return nil, atKey(cfg, "cluster.tls", err)
	}
	opened, err := jetstream.Open(ctx, jetstream.Options{
		Dir: cfg.Data, URL: cluster.URL, CredsFile: cluster.Credentials, User: cluster.User, Password: cluster.Password,
		Token: cluster.Token, TLS: clusterTLS, Replicas: cluster.Replicas, Prefix: cluster.Name,
		SyncInterval: cfg.Storage.SyncInterval, MaxBytes: int64(cfg.Storage.MaxSize), Logger: log,
	})
	if err != nil {
		return nil, err
	}
	return opened, nil
}
