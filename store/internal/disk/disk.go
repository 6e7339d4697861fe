// Package disk is what the stores ask of the file system beyond package os.
package disk

import (
	"errors"
	"os"
)

// Sync makes a file's contents durable.
func Sync(path string) error { return sync(path, os.O_RDWR) }

func sync(path string, access int) error {
	file, err := os.OpenFile(path, access, 0)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}
