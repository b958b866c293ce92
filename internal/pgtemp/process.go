package pgtemp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
)

// account is who runs the server. The zero value is the current user.
type account struct {
	name       string
	credential *syscall.Credential
}

// serverAccount picks another user for root, whom PostgreSQL refuses.
func serverAccount() (account, error) {
	if os.Geteuid() != 0 {
		return account{}, nil
	}
	for _, name := range []string{"postgres", "nobody"} {
		u, err := user.Lookup(name)
		if err != nil {
			continue
		}
		uid, uidErr := strconv.ParseUint(u.Uid, 10, 32)
		gid, gidErr := strconv.ParseUint(u.Gid, 10, 32)
		if uidErr == nil && gidErr == nil {
			return account{name, &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}}, nil
		}
	}
	return account{}, errors.New("PostgreSQL does not run as root, and there is no user postgres or nobody: run this as an ordinary user")
}

func (a account) own(path string) error {
	if a.credential == nil {
		return nil
	}
	return os.Chown(path, int(a.credential.Uid), int(a.credential.Gid))
}

func (a account) describe() string {
	if a.credential == nil {
		return ""
	}
	return fmt.Sprintf(" as the user %s, who must be able to reach the program and the temporary folder", a.name)
}

// Command prepares a program to run in Dir as the server's system user. It
// gets a process group of its own, so that Ctrl-C reaches only the caller,
// who then stops things in order.
func (s *Server) Command(ctx context.Context, path string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, path, args...)
	cmd.Dir = s.Dir
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Credential: s.account.credential}
	for _, variable := range os.Environ() {
		if !strings.HasPrefix(variable, "PG") {
			cmd.Env = append(cmd.Env, variable)
		}
	}
	cmd.Env = append(cmd.Env, "LC_ALL=C")
	return cmd
}

// WriteFile writes a file under Dir that only the server's system user can read.
func (s *Server) WriteFile(name string, data []byte) error {
	path := filepath.Join(s.Dir, name)
	if err := os.WriteFile(path, data, 0o600); err != nil {
		return err
	}
	return s.account.own(path)
}

// janitorScript waits for its input to close, which the kernel does however
// the caller ends. It then stops the server and removes the folder.
const janitorScript = `
read -r line
lock="$1/data/postmaster.pid"
if read -r pid <"$lock" && kill -s QUIT "$pid"; then
	tries=30
	while [ -e "$lock" ] && [ $((tries -= 1)) -gt 0 ]; do sleep 1; done
fi
rm -rf "$1"`

type janitor struct {
	cmd   *exec.Cmd
	input io.Closer
}

func (s *Server) startJanitor() (*janitor, error) {
	cmd := s.Command(context.Background(), "/bin/sh", "-c", janitorScript, "pgtemp-janitor", s.Dir)
	cmd.Dir = "/"
	input, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	return &janitor{cmd, input}, cmd.Start()
}

// dismiss ends a janitor whose work the caller has done itself.
func (j *janitor) dismiss() error {
	return errors.Join(j.input.Close(), j.cmd.Wait())
}
