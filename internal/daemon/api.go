package daemon

func (d *daemon) wireAPI() error { return nil }
