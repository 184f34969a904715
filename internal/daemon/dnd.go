package daemon

// dndPart is the sync of the do-not-disturb list.
type dndPart struct{}

func (d *daemon) wireDND() error { _ = d.list; return nil }
