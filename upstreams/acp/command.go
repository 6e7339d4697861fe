package acp

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/upstreams"
)

// command is the program as one user's process runs it. Folders that are that user's own are made here.
func command(config *upstreams.Config, who core.Principal) (cmd *exec.Cmd, err error) {
	fill := strings.NewReplacer("{tenant}", segment(who.Tenant), "{user}", segment(who.User)).Replace
	cmd = exec.Command(config.Command[0], config.Command[1:]...)
	if cmd.Dir, err = filepath.Abs(fill(config.Cwd)); err != nil {
		return nil, err
	}
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + os.Getenv("HOME")}
	for name, value := range config.Env {
		cmd.Env = append(cmd.Env, name+"="+fill(value)) // the last of a name wins
	}
	for _, folder := range []string{config.Cwd, config.Env["HOME"]} {
		if own := fill(folder); own != folder {
			if err := os.MkdirAll(own, 0o700); err != nil {
				return nil, err
			}
		}
	}
	return cmd, nil
}

// longestSegment is well within what file systems allow in a name.
const longestSegment = 128

// segment makes a name one safe path segment. Different names stay different,
// also where the file system ignores case.
func segment(name string) string {
	var safe strings.Builder
	for i, c := range []byte(name) {
		inner := i > 0 && i < len(name)-1
		if 'a' <= c && c <= 'z' || '0' <= c && c <= '9' || c == '_' || inner && (c == '-' || c == '.' || c == '@') {
			safe.WriteByte(c)
		} else {
			fmt.Fprintf(&safe, "%%%02x", c)
		}
	}
	if name == "" || safe.Len() > longestSegment {
		return fmt.Sprintf("~%x", sha256.Sum256([]byte(name)))
	}
	return safe.String()
}
