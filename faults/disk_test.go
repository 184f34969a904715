package faults

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

const (
	// mountsVariable is set in a process that has a mount namespace of its own.
	mountsVariable = "FAULTS_OWN_MOUNTS"
	// diskSize is a bound: a tmpfs takes only the memory that its files do.
	diskSize = "size=2g"
)

// rerunWithOwnMounts runs the tests again in a user namespace, where they can
// mount a file system without root, and where no mount outlives them.
func rerunWithOwnMounts() (code int, ran bool) {
	self, err := os.Executable()
	if err != nil || os.Getenv(mountsVariable) != "" {
		return 0, false
	}
	cmd := exec.Command(self, os.Args[1:]...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), mountsVariable+"=1"), os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS, Pdeathsig: syscall.SIGKILL,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	if cmd.Start() != nil {
		return 0, false
	}
	_ = cmd.Wait() // the exit status says it all
	return cmd.ProcessState.ExitCode(), true
}

// disk is the directory in which one process keeps its data.
type disk struct {
	dir     string
	mounted bool
}

// newDisk makes dir a file system of its own, where the system allows that.
func newDisk(t *testing.T, dir string) disk {
	must(t, os.MkdirAll(dir, 0o700))
	d := disk{dir, os.Getenv(mountsVariable) != "" && unix.Mount("tmpfs", dir, "tmpfs", 0, diskSize+",mode=0700") == nil}
	if d.mounted {
		t.Cleanup(func() { must(t, unix.Unmount(dir, unix.MNT_DETACH)) })
	}
	return d
}

// fill leaves a process no room. Without a file system of its own it may grow no
// file, which fails the same calls but lets writes to a mapped file through.
func (d disk) fill(pid int) error {
	if !d.mounted {
		return limitFiles(pid, 0)
	}
	var fs unix.Statfs_t
	if err := unix.Statfs(d.dir, &fs); err != nil {
		return err
	}
	const slack = 2048 // blocks, for what is written meanwhile
	if err := unix.Mount("", d.dir, "", unix.MS_REMOUNT, fmt.Sprint("nr_blocks=", fs.Blocks-fs.Bfree+slack)); err != nil {
		return err
	}
	ballast, err := os.OpenFile(d.ballast(), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	defer ballast.Close()
	for zeros := make([]byte, 1<<20); err == nil; {
		_, err = ballast.Write(zeros)
	}
	if errors.Is(err, unix.ENOSPC) {
		return nil
	}
	return err
}

// free undoes fill.
func (d disk) free(pid int) error {
	if !d.mounted {
		return limitFiles(pid, unix.RLIM_INFINITY)
	}
	return errors.Join(os.Remove(d.ballast()), unix.Mount("", d.dir, "", unix.MS_REMOUNT, diskSize))
}

func (d disk) ballast() string { return filepath.Join(d.dir, "ballast") }

func limitFiles(pid int, size uint64) error {
	var limit unix.Rlimit
	err := unix.Prlimit(pid, unix.RLIMIT_FSIZE, nil, &limit)
	if err == nil {
		limit.Cur = min(size, limit.Max)
		err = unix.Prlimit(pid, unix.RLIMIT_FSIZE, &limit, nil)
	}
	if errors.Is(err, unix.ESRCH) {
		return nil // the full disk has ended it
	}
	return err
}
