// Package consent holds the rules: what a STOP, a START or an opt-in changes,
// and what the veto answers. It is a state machine that knows no network, disk
// or clock.
//
// A rule is a method of [Tx]. It reads the state and appends fully formed
// entries. Entries alone change the state, through [Tx.Apply], which is
// deterministic: the replica that decides and every replica that follows run
// the same code on the same facts.
package consent
