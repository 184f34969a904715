package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
)

// explainDenied adds to a refused access to a file whose it is, and what to do.
func explainDenied(err error) error {
	denied, ok := errors.AsType[*fs.PathError](err)
	if !ok || !errors.Is(denied, fs.ErrPermission) {
		return err
	}
	// What is in the way is the last part of the path that can be seen.
	path, _ := filepath.Abs(denied.Path)
	info, hidden := os.Stat(path)
	for hidden != nil {
		if path == filepath.Dir(path) {
			return err
		}
		path = filepath.Dir(path)
		info, hidden = os.Stat(path)
	}
	owner := info.Sys().(*syscall.Stat_t)
	group := strconv.Itoa(int(owner.Gid))
	if g, err := user.LookupGroupId(group); err == nil {
		group = g.Name
	}
	return fmt.Errorf("%w; %s belongs to %s:%s with mode %04o, and this is run as %s; run it as a user who has access (for the service, with `sudo -u %s`), or change the owner or the mode",
		err, path, nameOfUser(int(owner.Uid)), group, info.Mode().Perm(), nameOfUser(os.Geteuid()), serviceUser)
}

func nameOfUser(id int) string {
	if u, err := user.LookupId(strconv.Itoa(id)); err == nil {
		return u.Username
	}
	return strconv.Itoa(id)
}
