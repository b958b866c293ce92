package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"pgseal/crypto"
	"pgseal/internal/config"
	"pgseal/internal/keyops"
	"pgseal/internal/provider"
)

const maxKeyInput = 1 << 20

// keyImport holds the flags of `keys import`. No flag takes a key, which would show in the process list.
type keyImport struct {
	store      config.Provider
	versions   []string
	index, raw bool
}

func keysImportCommand() *cobra.Command {
	var i keyImport
	cmd := &cobra.Command{
		Use:   "import COLUMN --version VERSION... | --index COLUMN",
		Short: "Take in another system's data keys or HMAC key",
		Long: "Take in another system's data keys or HMAC key, as hex or base64.\n\n" +
			"They are the versions of a secret in the store that --provider names, or else come\n" +
			"from standard input, one line for each --version.",
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return i.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&i.versions, "version", nil, "a key's version, as it stands in stored values and in the store; repeatable")
	flags.BoolVar(&i.index, "index", false, "import the HMAC key of the blind index")
	flags.BoolVar(&i.raw, "raw", false, "the text itself is the key, not hex or base64")
	flags.StringVar(&i.store.Name, "provider", "", "aws-secrets-manager, azure-key-vault or gcp-secret-manager")
	flags.StringVar(&i.store.Secret, "secret", "", "the secret, as under keys in the column map")
	flags.StringVar(&i.store.Vault, "vault", "", "the Azure vault's URL")
	flags.StringVar(&i.store.Region, "region", "", "the store's region")
	flags.StringVar(&i.store.Endpoint, "endpoint", "", "the store's endpoint, if not the usual one")
	cmd.MarkFlagsRequiredTogether("provider", "secret")
	addOperationFlags(cmd)
	addValueRateFlag(cmd)
	return cmd
}

func (i *keyImport) run(cmd *cobra.Command, column string) error {
	switch {
	case i.index && len(i.versions) > 1:
		return errors.New("a column has one index key, so --index takes at most one --version")
	case i.index && len(i.versions) == 0:
		i.versions = []string{""}
	case len(i.versions) == 0:
		return errors.New("give each data key's --version, or pass --index")
	}
	keys, err := i.read(cmd)
	defer func() {
		for _, key := range keys {
			clear(key.Key)
		}
	}()
	if err != nil {
		return err
	}
	return withDatabase(cmd, func(pool *pgxpool.Pool, cfg *config.File) error {
		if err := keyops.Prepare(cmd.Context(), pool, cfg, func(question string) error { return confirm(cmd, question) }); err != nil {
			return err
		}
		return operateOn(cmd, pool, cfg, func(ctx context.Context, o *keyops.Operator) error {
			if i.index {
				return o.ImportIndex(ctx, column, keys[0].Key)
			}
			return o.ImportData(ctx, column, keys)
		})
	})
}

func (i *keyImport) read(cmd *cobra.Command) (keys []keyops.ForeignKey, err error) {
	source := i.fromInput
	if i.store.Name != "" {
		source = i.fromStore
	}
	secrets, err := source(cmd)
	if err != nil {
		return nil, err
	}
	for n, secret := range secrets {
		key := keyops.ForeignKey{Version: i.versions[n], Key: secret}
		if !i.raw {
			key.Key, err = crypto.DecodeKey(secret)
			if clear(secret); err != nil {
				return keys, fmt.Errorf("key number %d: %w; if its text is the key itself, pass --raw", n+1, err)
			}
		}
		keys = append(keys, key)
	}
	return keys, nil
}

func (i *keyImport) fromInput(cmd *cobra.Command) (secrets [][]byte, err error) {
	if flagValue(cmd, "yes") != "true" {
		return nil, errors.New("standard input carries the keys and so cannot carry an answer; pass --yes")
	}
	input, err := io.ReadAll(io.LimitReader(cmd.InOrStdin(), maxKeyInput))
	for line := range bytes.Lines(input) {
		if line = bytes.TrimRight(line, "\r\n"); len(line) > 0 {
			secrets = append(secrets, line)
		}
	}
	if err == nil && len(secrets) != len(i.versions) {
		err = fmt.Errorf("standard input has %d keys, and %d were expected, one to a line", len(secrets), len(i.versions))
	}
	return secrets, err
}

func (i *keyImport) fromStore(cmd *cobra.Command) ([][]byte, error) {
	store, err := provider.NewStore(cmd.Context(), i.store)
	if err != nil {
		return nil, err
	}
	secrets := make([][]byte, len(i.versions))
	for n, version := range i.versions {
		if version == "" {
			_, secrets[n], err = store.Current(cmd.Context())
		} else {
			secrets[n], err = store.Version(cmd.Context(), version)
		}
		if err != nil {
			return nil, fmt.Errorf("reading version %q of %s: %w", version, i.store.Secret, err)
		}
	}
	return secrets, nil
}
