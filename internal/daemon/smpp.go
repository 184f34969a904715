package daemon

func (d *daemon) wireSMPP() error { return nil }
