package cli

import (
	"errors"
	"fmt"
	"os"
	"runtime/pprof"
)

// profileVariable names a file for a CPU profile of the whole process. No route offers one.
const profileVariable = "DRAGOMAN_CPU_PROFILE"

// profiled runs a command, under the profiler if the variable is set.
func profiled(command func() error) error {
	path := os.Getenv(profileVariable)
	if path == "" {
		return command()
	}
	file, err := os.Create(path)
	if err != nil {
		return fmt.Errorf("%s: %w", profileVariable, err)
	}
	if err = pprof.StartCPUProfile(file); err == nil {
		err = command()
		pprof.StopCPUProfile()
	}
	return errors.Join(err, file.Close())
}
