//go:build !linux

package peer

import (
	"fmt"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"time"
)

func childAttributes() *syscall.SysProcAttr { return nil }

func ps(pid int, column string) (string, error) {
	out, err := exec.Command("ps", "-o", column+"=", "-p", strconv.Itoa(pid)).Output()
	if err != nil {
		return "", fmt.Errorf("asking ps about process %d: %w", pid, err)
	}
	return strings.TrimSpace(string(out)), nil
}

// cpuTime reads MINUTES:SECONDS, to a hundredth of a second.
func cpuTime(pid int) (time.Duration, error) {
	text, err := ps(pid, "time")
	if err != nil {
		return 0, err
	}
	return time.ParseDuration(strings.Replace(text, ":", "m", 1) + "s")
}

func residentBytes(pid int) (float64, error) {
	text, err := ps(pid, "rss")
	if err != nil {
		return 0, err
	}
	kibibytes, err := strconv.ParseFloat(text, 64)
	return kibibytes * 1024, err
}
