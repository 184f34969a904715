package consent

// OptsOut reports whether an entry records a subscriber's wish to stop.
func (e *Entry) OptsOut() bool {
	byMO := e.Receipt != nil && e.Message != nil && e.Action != Start
	byCall := e.Change != nil && e.Status == OptOut && e.Source.Type != SourceStopMO
	return byMO || byCall
}

// Salvage decides again an entry that OptsOut, from a part of the log that is
// being dropped. It sends no second reply.
func (tx *Tx) Salvage(e *Entry) error {
	s, err := tx.Subscriber(e.Hash)
	if err != nil {
		return err
	}
	number := max(s.Number, e.Private.Number)
	if e.Change != nil {
		c := Choice{Tenant: e.Tenant, Number: number, Scope: e.Scope, Source: e.Source, Method: e.Method, rowRef: e.Private.Ref}
		if e.Source.Type != SourceBulkImport {
			c.Source.Ref = e.Private.Ref
		}
		c.Actor, c.TraceID, c.Declined, c.author = e.Actor, e.TraceID, e.Declined, e.Author
		_, err := tx.revoke(s, s.Slot(e.Tenant, e.Scope), c)
		return err
	}
	h := &handling{tx: tx, s: s, MO: MO{Number: number, Message: *e.Message, Receipt: *e.Receipt, TraceID: e.TraceID, Tenant: e.Tenant, Reason: e.Reason}}
	if h.Action == Stop {
		_, err = h.stopOrStart(StopReceived)
		return err
	}
	for outcome := Unfinished; outcome == Unfinished && err == nil; {
		outcome, err = h.stopAll()
	}
	return err
}
