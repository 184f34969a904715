package store

import (
	"os"
	"path/filepath"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

// paging keeps the kernel from reading ahead in the two files that Badger appends to.
//
// Badger writes them through memory maps. Reading ahead makes pages of up to 2 MB,
// on XFS and from Linux 6.16 on ext4, and a sync writes the whole of a page in
// which one byte has changed: about a megabyte for a block of one STOP.
// It is all advice, so whatever fails is left as it is.
type paging struct {
	writes int
	// advised are the files that Badger was appending to at the last look.
	advised logFiles
}

type logFiles struct{ memtable, values string }

// beforeWrite looks, once in a while, whether Badger has begun a new file.
// Nothing else may be writing, so that those files stay mapped where they are.
func (p *paging) beforeWrite(dir string) {
	const writesPerLook = 32
	if p.writes++; p.writes%writesPerLook != 1 {
		return
	}
	now := newestLogs(dir)
	if now == p.advised {
		return
	}
	self, _ := procfs.Self()
	maps, _ := self.ProcMaps()
	for _, m := range maps {
		switch m.Pathname {
		case "":
		case now.memtable, now.values:
			_, _, _ = unix.Syscall(unix.SYS_MADVISE, m.StartAddr, m.EndAddr-m.StartAddr, unix.MADV_RANDOM)
		case p.advised.values: // from now on it is only read, and mostly in order
			_, _, _ = unix.Syscall(unix.SYS_MADVISE, m.StartAddr, m.EndAddr-m.StartAddr, unix.MADV_NORMAL)
		}
	}
	p.advised = now
}

// newestLogs returns paths as the kernel spells them.
func newestLogs(dir string) (newest logFiles) {
	dir, _ = filepath.Abs(dir)
	dir, _ = filepath.EvalSymlinks(dir)
	files, _ := os.ReadDir(dir)
	for _, f := range files {
		switch filepath.Ext(f.Name()) {
		case ".mem":
			newest.memtable = filepath.Join(dir, f.Name())
		case ".vlog":
			newest.values = filepath.Join(dir, f.Name())
		}
	}
	return newest
}
